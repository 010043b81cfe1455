# `make docs` builds the manual into site/. docs/site/hooks.py does what these settings cannot.
site_name: prosumer-abm
strict: true
hooks: [docs/site/hooks.py]
exclude_docs: |
  /generate.py
  /site/hooks.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

theme:
  name: material
  font: false  # Web fonts would need a network.
  icon: {logo: material/home-lightning-bolt}
  features: [content.code.copy, navigation.footer, navigation.indexes, search.highlight, toc.follow]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
      primary: teal
      toggle: {icon: material/weather-night, name: Switch to dark}
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
      primary: teal
      toggle: {icon: material/weather-sunny, name: Switch to light}
extra_css: [site/style.css]
extra:
  generator: false

markdown_extensions:
  - attr_list
  - pymdownx.arithmatex: {generic: true}
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # The same anchors as on GitHub.

plugins:
  - search:
      separator: '[\s\-,:;!=\[\]()"`/_]+|\.(?!\d)'  # `market.gate_closure` is found by each of its words.
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            filters: ["!^_", "!^model_"]
            heading_level: 3
            members_order: source
            inherited_members: [rng, memory, learn]
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
            docstring_section_style: list
            line_length: 88

# A pattern with * stands for all pages that match it and are not named before it.
nav:
  - Home: index.md
  - Getting started:
      - tutorial.md
      - own-data.md
      - questions.md
      - glossary.md
      - upgrading.md
  - Teaching:
      - dashboard.md
      - game*.md
      - lessons/*.md
  - Inputs:
      - scenarios.md
      - data-files.md
      - synthetic-data.md
      - reference.md
  - Outputs:
      - results.md
      - reports.md
      - experiments.md
  - Studies:
      - studies/README.md
      - studies/*.md
  - The model:
      - model.md
      - assets.md
      - control.md
      - forecasts.md
      - solvers.md
      - power-flow.md
  - Market rules:
      - tariffs.md
      - imbalance.md
      - sharing.md
      - bidders.md
  - Congestion mechanisms:
      - mechanisms/README.md
      - mechanisms/limit.md
      - mechanisms/*.md
  - Evidence:
      - validation.md
      - performance.md
  - Programming:
      - extending.md
      - actors.md
      - traders.md
      - learning.md
      - architecture.md
  - API reference:
      - api/*.md
