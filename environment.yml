# For conda and Binder: `conda env create`, in this folder. A test keeps it in step with pyproject.toml.
name: jrp
channels:
  - conda-forge
dependencies:
  - python=3.11  # Binder reads no other way to write a version
  - cvxpy>=1.9
  - cycler>=0.12
  - defusedxml>=0.7
  - highspy>=1.16
  - ipykernel>=7.4
  - ipywidgets>=8.1
  - jinja2>=3.1.6
  - jupyter_client>=8.10
  - loky>=3.7
  - matplotlib>=3.11
  - nbclient>=0.11
  - nbformat>=5.10
  - numba>=0.68
  - numpy>=2.4
  - openpyxl>=3.1.5
  - pandas>=3.1
  - papermill>=2.7
  - python-dateutil>=2.9
  - pyyaml>=6.0
  - scipy>=1.17
  - tqdm>=4.67
  - xlsxwriter>=3.2.5
  - jupyterlab>=4.4
  - pip
  - pip:
      - -e .
