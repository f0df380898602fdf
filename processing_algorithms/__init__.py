"""The Processing tools. Nothing is imported here, since the worker loads this package too."""
