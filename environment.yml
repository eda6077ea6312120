# A test keeps this list in step with pyproject.toml.
name: oac-core
channels:
  - conda-forge
dependencies:
  - python=3.12
  - clarabel>=0.9
  - cvxpy>=1.5.2
  - ipykernel>=6.29
  - ipython>=8.24
  - ipywidgets>=8.1
  - jupyter_client>=8.6
  - jupyterlab>=4.1
  - lazy-loader>=0.6
  - matplotlib-base>=3.9
  - nbclient>=0.10
  - nbformat>=5.10
  - nbval>=0.11
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - papermill>=2.6
  - pyzmq>=26
  - scikit-learn>=1.5
  - scipy>=1.13
  - scs>=3.2.5
  - tqdm>=4.66
  - traitlets>=5.14
  - pip
  - pip:
      - sigmf>=1.2.6  # conda-forge does not have it.
      - -e .
