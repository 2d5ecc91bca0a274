// npm install && node check.js localhost:50051 ../../../proto
const grpc = require("@grpc/grpc-js");
const loader = require("@grpc/proto-loader");

const [address, protos] = process.argv.slice(2);
const definition = loader.loadSync("crashworthy/v1/inference.proto", { includeDirs: [protos], enums: String, defaults: true });
const { InferenceService } = grpc.loadPackageDefinition(definition).crashworthy.v1;
const client = new InferenceService(address, grpc.credentials.createInsecure());

client.check({ model: "crashbox", design: { t1: 1.5, t2: 2.0, m: 30 } }, { deadline: Date.now() + 10_000 }, (error, answer) => {
  if (error) throw error;
  console.log(answer.verdict, answer.probability, answer.governing, answer.margins);
  client.close();
});
