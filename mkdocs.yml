site_name: softsplit
site_description: Corrective soft bus-bar splitting in hybrid AC/DC grids
strict: true
use_directory_urls: false  # so that the built site also opens from disk

theme:
  name: material
  font: false  # no request to a font server
  features: [content.code.copy, navigation.sections]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.ide]  # the checkout under the name that it installs as; see the Makefile
          options:
            docstring_style: google
            members_order: alphabetical
            separate_signature: true
            show_signature_annotations: true
            show_root_toc_entry: false
            show_source: false
            filters: public

nav:
  - Start:
      - index.md
      - tutorial.md
      - study.md
      - glossary.md
      - limits.md
  - Manual:
      - model.md
      - cases.md
      - own-data.md
      - Sources:
          - sources/pandapower.md
          - sources/pypsa.md
          - sources/psse.md
          - sources/powsybl.md
      - check.md
      - oracle.md
      - ac.md
      - day.md
      - assess.md
      - tables.md
      - report.md
      - environments.md
      - training.md
      - storm.md
      - benchmark.md
      - suites.md
      - pretrained.md
      - advice.md
  - Evidence:
      - results.md
      - paper.md
  - architecture.md
  - API reference:
      - reference/index.md
      - reference/cases.md
      - reference/oracle.md
      - reference/ac.md
      - reference/views.md
      - reference/envs.md
      - reference/agents.md
