site_name: OMS
strict: true
use_directory_urls: false # so that the site also opens from a folder
theme:
  name: readthedocs
  highlightjs: false # it would come from another site
hooks: [docs/site_hooks.py]
exclude_docs: |
  site_hooks.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., sweeps, tracking]
          options:
            extensions: ["docs/site_hooks.py:ImportedDocstrings"]
            filters: ["!^_"]
            heading_level: 2
            merge_init_into_class: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, warn_unknown_params: false}
nav:
  - index.md
  - tutorial.md
  - Experiments: [configuration.md, sweeps.md, tracking.md, reports.md, library.md]
  - Science: [oms.md, discover.md, algorithms.md, environments.md, models.md, yardstick.md, leaping.md, results.md]
  - The project: [performance.md, architecture.md]
  - API reference:
      - api/oms.md
      - api/oms.agents.md
      - api/oms.environments.md
      - api/oms.models.md
      - api/oms_sweeps.md
      - api/oms_tracking.md
