site_name: rsvm_torch
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
extra_css: [site.css]

# The home page and the navigation come from the README.
hooks: [docs/hooks.py]
exclude_docs: |
  /hooks.py
  __pycache__/
use_directory_urls: false # so that site/index.html opens without a server
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            docstring_options: { returns_named_value: false, returns_multiple_items: false }
            filters: ["!^_"]
            group_by_category: false
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_source: false
