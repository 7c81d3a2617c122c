# conda env create -f environment.yml
# A test keeps these in step with pyproject.toml and constraints.txt.
name: vmploc
channels:
  - conda-forge
dependencies:
  - python=3.11
  - pip
  - pip:
      - anywidget==0.11.0
      - boltons==26.2.0
      - clarabel==0.11.1
      - cloudpickle==3.1.3
      - defusedxml==0.7.1
      - filelock==4.7.0
      - ipykernel==7.4.0
      - ipython==9.19.1
      - ipywidgets==8.1.9
      - jinja2==3.1.6
      - joblib==1.6.0
      - jupyter-client==8.10.0
      - lazy-loader==0.6
      - matplotlib==3.11.2
      - nbformat==5.11.1
      - numba==0.68.1; sys_platform != "darwin" or platform_machine != "x86_64"
      - numba>=0.61,<0.63; sys_platform == "darwin" and platform_machine == "x86_64"
      - numpy==2.4.6; sys_platform != "darwin" or platform_machine != "x86_64"
      - openpyxl==3.1.5
      - pandas==3.1.2
      - papermill==2.7.0
      - pillow==13.0.0
      - platformdirs==4.15.1
      - pooch==1.9.0
      - psutil==7.2.2
      - pyproj==3.7.2
      - pyyaml==6.0.5
      - pyzmq==27.3.0
      - qdldl==0.1.9.post1
      - scipy==1.17.1
      - scs==3.2.11; sys_platform != "darwin" or platform_machine != "x86_64"
      - shapely==2.2.0
      - tabulate==0.10.0
      - tqdm==4.70.2
      - traitlets==5.16.1
      - jupyterlab==4.7.0
      - --editable .
