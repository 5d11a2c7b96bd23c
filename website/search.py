"""MkDocs hook: search works on a site that is opened from disk, with no network.

Browsers refuse to start a worker from a `file:` address. The theme would fetch a stand-in from the web, so here the
worker starts from its own text.
"""

import json

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority
from mkdocs.structure.files import File, Files

_SCRIPT_PATH = "assets/no-iframe-worker.js"  # the theme fetches nothing if a polyfill's name has "iframe-worker"
_SCRIPT = """if (location.protocol === "file:") {
  const source = new Blob([SOURCE], { type: "text/javascript" });
  window.Worker = class extends Worker {
    constructor() {
      super(URL.createObjectURL(source));
    }
  };
}
"""
_BEFORE_THE_THEME = 50


@event_priority(_BEFORE_THE_THEME)
def on_config(config: MkDocsConfig) -> None:
    config.extra["polyfills"] = [_SCRIPT_PATH]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    (worker,) = (file for file in files.javascript_files() if "workers/search" in file.src_uri)
    script = _SCRIPT.replace("SOURCE", json.dumps(worker.content_string))
    files.append(File.generated(config, _SCRIPT_PATH, content=script))
    return files
