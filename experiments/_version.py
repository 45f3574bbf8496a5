"""The installed version, which saved results carry."""


def version() -> str:
    from importlib import metadata

    try:
        return metadata.version("undershoot")
    except metadata.PackageNotFoundError:
        return "uninstalled"
