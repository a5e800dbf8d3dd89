-- The work of the five-filter case, as one script.

---@param x userdata
function pre(x)
  x.path = x.path:sub(#"/api" + 1)
  x:add_header("X-Gateway", "bench")
  x:remove_header("X-Internal")
end

---@param x userdata
function post(x)
  x:set_response_header("Cache-Control", "no-store")
  x:remove_response_header("X-Powered-By")
end
