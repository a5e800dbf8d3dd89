-- A wrk script: wrk -s load.lua URL -- [BODY_BYTES]. It posts a body of that size, if one is given,
-- and ends with one line of JSON for the report.

---@param args string[]
function init(args)
  local size = tonumber(args[1]) or 0
  if size > 0 then
    wrk.method = "POST"
    wrk.body = string.rep("x", size)
    wrk.headers["Content-Type"] = "application/octet-stream"
  end
end

---@param summary {requests: integer, duration: integer, bytes: integer, errors: table<string, integer>}
---@param latency {percentile: fun(self: table, percent: number): number}
function done(summary, latency)
  local errors = summary.errors
  io.write(string.format(
    '{"requests":%d,"micros":%d,"bytes":%d,"bad":%d,"p50":%d,"p99":%d}\n',
    summary.requests, summary.duration, summary.bytes,
    errors.connect + errors.read + errors.write + errors.status + errors.timeout,
    latency:percentile(50), latency:percentile(99)))
end
