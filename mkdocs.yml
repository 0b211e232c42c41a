site_name: gflux
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: mkdocs
  highlightjs: false  # it would be fetched from elsewhere
  navigation_depth: 3
markdown_extensions: [tables, fenced_code]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            show_bases: false
            heading_level: 3
nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - Limits: limits.md
  - Input:
      - case-file.md
      - materials.md
      - scan-formats.md
      - meshes.md
      - jobs.md
      - beams.md
  - Results:
      - along.md
      - part.md
      - store.md
      - viewing.md
      - analysis.md
  - Curing:
      - calibration.md
      - tuning.md
  - Running:
      - clusters.md
      - schedules.md
      - performance.md
  - Reference:
      - api.md
      - method.md
      - validation.md
      - architecture.md
