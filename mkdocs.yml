site_name: scorefit
site_description: Proper scoring rules as differentiable losses, and models fitted by them
site_dir: build/site
use_directory_urls: false
exclude_docs: |
  hooks.py
  __pycache__/

theme:
  name: material
  font: false
  features: [navigation.sections, navigation.footer]

hooks: [docs/hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/hooks.py]
            # Griffe cannot see the constructors that Equinox generates; the hooks show them.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Guides:
      - auto.md
      - post-processing.md
      - calibration.md
      - every-day.md
      - streamflow-forecasts.md
      - verification.md
      - training.md
      - choosing-a-score.md
      - scaling.md
      - from-r.md
      - limits.md
  - Core:
      - forecasts.md
      - input.md
      - scores.md
      - score-table.md
      - fitting.md
      - own-models.md
  - Post-processing models:
      - emos.md
      - regression.md
      - trees-and-networks.md
      - isotonic-and-members.md
      - bma.md
      - adaptive.md
      - operations.md
  - Watersheds:
      - watershed-models.md
      - gr4j-hbv-snow.md
      - error-models.md
      - regional.md
      - river-networks.md
      - uncertainty.md
      - diagnostics.md
  - Verification:
      - verification-calibration.md
      - verification-comparison.md
      - verification-extremes.md
      - verification-fields.md
      - verification-hubs.md
  - Commands and files:
      - command-line.md
      - files.md
      - hydrology-files.md
      - xarray.md
      - scikit-learn.md
      - datasets.md
      - saved-format.md
  - Evidence:
      - results.md
      - benchmarks.md
  - API:
      - api.md
      - api/scorefit.md
      - api/scorefit.models.md
      - api/scorefit.models.watershed.md
      - api/scorefit.verification.md
      - api/scorefit.io.md
      - api/scorefit.datasets.md
      - api/scorefit.xarray.md
      - api/scorefit.sklearn.md
