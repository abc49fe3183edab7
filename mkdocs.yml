site_name: kfjax
site_description: Differentiable state-space models for JAX

exclude_docs: "*.py"

nav:
  - Quick start: index.md
  - The model: model.md
  - Tasks:
      - Dated data: analyze.md
      - Limits and p-values: limits.md
      - Filtering and smoothing: filtering.md
      - Components: components.md
      - Maximum likelihood: fitting.md
      - Trend analysis: trend.md
      - Seasonal adjustment: seasonal-adjustment.md
      - Trading days and holidays: trading-day.md
      - ARIMA: arima.md
      - VARMA and ragged edges: varma.md
      - Dynamic factors, nowcasts and news: factors.md
      - Counts, shares and heavy tails: families.md
      - Tracking and nonlinear models: tracking.md
      - Adaptive estimation: adaptive.md
      - Many series: batches.md
      - Automatic forecasts: forecasts.md
      - Inside a larger model: embedding.md
  - In practice:
      - Choosing a method: methods.md
      - Speed: speed.md
      - Files: files.md
      - Storing results: storage.md
      - The traps of JAX: jax-traps.md
  - Coming from elsewhere:
      - Other libraries: coming-from.md
      - TrendSpotter: trendspotter.md
      - NAG and SLICOT: nag.md
  - Sources:
      - The four publications: publications.md
      - Monsell's study: study.md
  - Reference: reference.md
  - Contributing: contributing.md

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
