site_name: kfjax
site_description: Differentiable state-space models for JAX

exclude_docs: "*.py*"

nav:
  - Quick start: index.md
  - Analyses:
      - Dated data: analyze.md
      - Trend analysis: trend.md
      - Seasonal adjustment: seasonal-adjustment.md
      - Nowcasts, factors and news: nowcasts.md
      - Many series: batches.md
      - Limits and p-values: limits.md
  - Models:
      - Components: components.md
      - ARIMA and VARMA: arima.md
      - Counts, shares and heavy tails: families.md
      - Uneven times and tracking: tracking.md
  - On arrays:
      - The model and its filter: model.md
      - Maximum likelihood: fitting.md
      - Adaptive estimation: adaptive.md
      - Inside a larger model: embedding.md
      - Choosing a method: methods.md
      - The traps of JAX: jax-traps.md
  - In practice:
      - Files: files.md
      - Storing results: storage.md
      - Coming from other libraries: coming-from.md
      - TrendSpotter's files: trendspotter.md
  - Evidence: evidence.md
  - Speed: speed.md
  - Reference: reference.md
  - Contributing: contributing.md

extra_css: [tables.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/inspect_classes.py]
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  anchors: warn
  unrecognized_links: warn
