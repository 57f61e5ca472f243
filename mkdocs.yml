site_name: pyomo-dist
site_description: Optimal power flow on unbalanced feeders, checked against exact AC
site_dir: build/site
use_directory_urls: false
strict: true
exclude_docs: |
  theme/*.py
  __pycache__
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

theme:
  name: material
  font: false
  palette: { primary: blue grey, accent: deep orange }
  features: [navigation.sections, navigation.footer, content.code.copy, search.highlight]

plugins:
  - search
  - offline # so that search works in a site that is opened from its files
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/theme/docstrings.py]
            filters: ["!^_"]
            merge_init_into_class: false
            show_attribute_values: false
            docstring_options: { warnings: false }
            docstring_section_style: list
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

markdown_extensions:
  - tables
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.arithmatex: { generic: true }

extra_javascript:
  - theme/equations.js
  - https://cdn.jsdelivr.net/npm/mathjax@3.2.2/es5/tex-svg.js

nav:
  - Home: index.md
  - A first study: tutorial.md
  - Coming from another tool: coming-from.md
  - How to:
      - Get a feeder in and out: how-to/feeders.md
      - Use meter readings: how-to/meters.md
      - Dispatch it: how-to/dispatch.md
      - Plan a day: how-to/days.md
      - Switch and restore: how-to/switching.md
      - Find room for more: how-to/planning.md
      - Change the model: extending.md
      - Run many scenarios: batch.md
      - Study a model's error: analysis.md
  - Concepts:
      - How an answer is solved and checked: concepts.md
      - Glossary: glossary.md
      - Formulations: formulations.md
      - The equations: equations.md
      - Optimal power flow: opf.md
      - Days and years: time.md
      - Shedding, switching and islands: switching.md
      - Hosting capacity and envelopes: planning.md
      - The online model: online.md
  - Reference:
      - Names and commands: reference.md
      - The API: api.md
      - The case format: case-format.md
      - Results, plots and reports: results.md
      - OpenDSS: opendss.md
      - BMOPF: bmopf.md
      - PowerModelsDistribution: powermodelsdistribution.md
      - Other tools' files: other-tools.md
      - Solvers: solvers.md
      - The papers: papers.md
      - Performance: performance.md
      - Contributing: contributing.md
