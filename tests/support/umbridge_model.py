"""A real UM-Bridge server on loopback: python umbridge_model.py PORT"""

import math
import sys
from functools import partial

import umbridge
from aiohttp import web


class Model(umbridge.Model):
    def get_input_sizes(self, config):
        return [2]

    def get_output_sizes(self, config):
        return [1]

    def __call__(self, parameters, config):
        a, b = parameters[0]
        return [[a * a + math.sin(b) + 0 / (a - 0.5)]]

    def supports_evaluate(self):
        return True


if __name__ == "__main__":
    # serve_models has no argument for the host.
    web.run_app = partial(web.run_app, host="127.0.0.1")
    umbridge.serve_models([Model("forward")], int(sys.argv[1]))
