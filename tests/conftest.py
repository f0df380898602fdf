from headless import load_package

load_package()
