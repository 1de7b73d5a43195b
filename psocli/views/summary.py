"""The closing summary."""

from psocli.runner.result import Result


def summary(result: Result) -> str:
    document = result.document()
    return f"Best value: {document['fval']}\nx = {document['x']}\n{document['output']['message']}\n"
