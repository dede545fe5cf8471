"""The operator's console. Its interface is `cimems serve` and the HTTP API; these modules are not public.

`model` holds what is open, `editing` changes it, `drawing` lays it out, `views` turn it into JSON, and `api` routes.
"""
