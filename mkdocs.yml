site_name: rheoexport
use_directory_urls: false  # so that the site opens from disk
hooks: [scripts/site_pages.py]
theme:
  name: readthedocs
  highlightjs: false  # it would come from another host
  navigation_depth: 2
extra_css: [site.css]
validation:
  anchors: warn
  omitted_files: warn
markdown_extensions:
  - pymdownx.highlight: {noclasses: true}
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [build/site-source]
          options:
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            docstring_options: {warnings: false}
nav:
  - Home: index.md
  - installing.md
  - Tutorials:
      - Boreholes to icepack: tutorials/boreholes.md
      - Satellite grids to a law: tutorials/satellite.md
      - A rheometer to OpenFOAM: tutorials/rheometer.md
  - Learning a law: [conventions.md, data.md, boreholes.md, groups.md, training.md, formulas.md, design.md, simulations.md, unknowns.md, shelf.md, sliding.md]
  - Judging it: [trust.md, validation.md, laws.md]
  - Running it: [icepack.md, elmer.md, openfoam.md, stokes.md, sea_ice.md, yield_curves.md, exchange.md]
  - Background: [results.md, method.md, file_format.md, contributing.md]
  - Reference: [api.md]  # the hook adds a page for each module
