site_name: crashworthy
use_directory_urls: false # so that the pages also open as plain files
strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: readthedocs
  highlightjs: false # it would be loaded from another host
extra_css: [manual.css]

markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., api, services, training, registry]
          options:
            preload_modules: [crashworthy_api, crashworthy_trainer]
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            merge_init_into_class: true
            show_labels: false
            separate_signature: true
            show_signature_annotations: true
            members_order: source
            filters: ["!^_", "!^model_config$"]

nav:
  - index.md
  - First steps:
      - tutorial.md
      - report.md
      - planning.md
      - glossary.md
  - Train a model:
      - decks.md
      - tables.md
      - load-cases.md
      - results.md
      - derived-outputs.md
      - lsdyna-study.md
      - deck-changes.md
      - finished-runs.md
      - solvers.md
      - clusters.md
      - python.md
  - Design with it:
      - cad.md
      - explorer.md
      - curves.md
      - other-limits.md
      - ask-the-solver.md
      - corridors.md
      - scatter.md
      - pareto-fronts.md
      - own-optimiser.md
  - Run it for a team:
      - mlops.md
      - watching.md
      - open-inference.md
      - deployment.md
      - platforms.md
  - Reference:
      - study-file.md
      - commands.md
      - python-reference.md
  - Background:
      - methods.md
      - benchmarks.md
      - architecture.md
      - test-data.md
      - bibliography.md
