std = "lua51"
files["bench/scripts"] = { globals = { "wrk", "init", "done" } }
files["bench/configs"] = { globals = { "pre", "post" } }
