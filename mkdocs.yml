# For Zensical. `python -m tools.manual` gathers the pages in docs_dir, and builds the site.
site_name: scorefit
site_description: Proper scoring rules as differentiable losses, and models fitted by them
docs_dir: build/pages
site_dir: build/site
use_directory_urls: false

theme:
  font: false
  features: [navigation.sections, navigation.footer]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [tools/reference.py]
            # Griffe cannot see the constructors that Equinox generates; the extension shows them.
            docstring_options: { warn_unknown_params: false, warn_missing_types: false }
            docstring_section_style: list
            filters: ["!^_", "^__(inputs|solver|bind|encode|features|forecast|advance|summary)__$"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Home: index.md
  - Tutorials:
      - tutorials/ensemble.md
      - tutorials/every-day.md
      - tutorials/basin.md
      - tutorials/many-basins.md
      - tutorials/own-model.md
  - Guides:
      - scores.md
      - fitting.md
      - post-processing.md
      - operations.md
      - watersheds.md
      - streamflow-forecasts.md
      - regional.md
      - verification.md
      - own-models.md
      - training.md
      - scaling.md
      - from-r.md
      - limits.md
  - Commands and data:
      - command-line.md
      - input.md
      - files.md
      - hydrology-files.md
      - xarray.md
      - datasets.md
      - saved-format.md
  - Results:
      - skill.md
      - benchmarks.md
      - results.md
      - accuracy.md
  - Reference:
      - api.md
      - api/scorefit.md
      - api/scorefit.models.md
      - api/scorefit.models.watershed.md
      - api/scorefit.verification.md
      - api/scorefit.io.md
      - api/scorefit.datasets.md
      - api/scorefit.xarray.md
      - api/scorefit.sklearn.md
      - api/commands.md
      - api/data.md
      - score-table.md
