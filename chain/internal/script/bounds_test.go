package script

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"sluice/conf"
)

// evaluate runs statements as a script's top level, and returns its fault or nothing.
func evaluate(t *testing.T, limit time.Duration, statements string) string {
	path := filepath.Join(t.TempDir(), "S.lua")
	if err := os.WriteFile(path, []byte("function pre() end\n"+statements), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, fault := compile(path, conf.Lua{Timeout: limit, Memory: defaultMemory}); fault != nil {
		return strings.TrimPrefix(fault.String(), path)
	}
	return ""
}

// Each of these would take minutes, or for ever.
func TestTheTimeLimitInterruptsOneCall(t *testing.T) {
	for _, call := range []string{
		`s:find(".-.-.-.-b")`, `s:match(".*.*.*.*b")`, `s:gsub("a+a+a+b", "")`, `s:gmatch(".-.-.-b")()`, `s:find("%bab")`, `s:find("(.*)%1b")`,
		`s:find(("a?"):rep(60) .. "b")`, `s:gsub("b*", ("%0"):rep(1e5))`, `pcall(s.find, s, ".-.-.-b")`,
		`local t, u = {}, s:rep(15) for i = 1, 3e4 do t[i] = u:sub(1 + i * 7919 % 1e4) end table.sort(t)`,
	} {
		if fault := evaluate(t, 100*time.Millisecond, `local s = ("a"):rep(1e6) `+call); !strings.HasSuffix(fault, errTimeLimit.Error()) {
			t.Errorf("%s: %s", call, fault)
		}
	}
}

func TestNoOneStepTakesMuchMemory(t *testing.T) {
	for statements, want := range map[string]string{
		`s:rep(4)`:                                                         "lua.memory",
		`s = s` + strings.Repeat(" .. s", 40):                              "lua.memory",
		`for i = 1, 9 do s = s .. s end`:                                   "lua.memory",
		`table.concat(many)`:                                               "lua.memory",
		`table.concat({("x"):rep(40):byte(1, 40)}, s)`:                     "lua.memory",
		`("%s"):rep(40):format(unpack(many))`:                              "lua.memory",
		`("%9999d"):rep(1e5):format(1)`:                                    "lua.memory",
		`("%999999d"):format(1)`:                                           "over 9999",
		`("%[1]s"):rep(40):format(s)`:                                      "invalid option",
		`os.date(("%c"):rep(1e3))`:                                         "over 1 KB",
		`for i = 1, 20 do many[i] = s:upper() end`:                         "lua.memory",
		`("x"):rep(40):gsub(".", {x = s})`:                                 "lua.memory",
		`assert(#("%d"):format(many) < 99, "long") error("short")`:         "short",
		`local t = {} t[6e7] = 1 error(t[6e7] .. " in " .. table.maxn(t))`: "1 in 0",
	} {
		if fault := evaluate(t, time.Minute, `local s, many = ("a"):rep(16e6), {} for i = 1, 40 do many[i] = s end; `+statements); !strings.Contains(fault, want) {
			t.Errorf("%.60s: %s", statements, fault)
		}
	}
}

func TestTheBoundedFunctionsActAsLuasOwn(t *testing.T) {
	const prelude = `local function show(...) local t = {} for i = 1, select("#", ...) do t[i] = tostring((select(i, ...))) end return table.concat(t, "|") end ` +
		`local function all(...) local t = {} for a, b in string.gmatch(...) do t[#t + 1] = a .. (b or "") end return unpack(t) end ` +
		`local function sorted(t, ...) table.sort(t, ...) return unpack(t) end ` +
		`local o = setmetatable({}, {__concat = function(a, b) return "<" .. (type(a) == "table" and b or a) .. ">" end}) `
	for expression, want := range map[string]string{
		`("a.b"):find(".", 1, true)`: "2|2", `("abc"):find("", 9)`: "4|3", `("abab"):find("(a)()", -2)`: "3|3|a|4", `("a"):find("b")`: "nil",
		`("k = v"):match("^(%w+)%s*=%s*(.-)$")`: "k|v", `("ab"):match("^b", 2)`: "b", `("a"):match("b")`: "nil", `("f(a(b))c"):match("%b()")`: "(a(b))",
		`("a-]^$"):match("[]a-]+^$$")`: "a-]^$", `("THE (quick) fox"):find("%f[%a]%l+%f[%A]")`: "6|10", `("*a"):match("*a")`: "*a",
		`all("a=1, b=2", "(%a)=(%d)")`: "a1|b2", `all("ab", "%a*")`: "ab|",
		`("abc"):gsub("", "-")`: "-a-b-c-|4", `("a b"):gsub("%a*", "[%0]")`: "[a][] [b][]|4", `("aaa"):gsub("^a", 1)`: "1aa|1", `("aaa"):gsub("a", "%1%%", 2)`: "a%a%a|2",
		`("ab"):gsub("(a)()", "%2%1")`: "2ab|1", `("a b"):gsub("%a", {a = 1, b = false})`: "1 b|2", `("ab"):gsub("(.)(.)", function(a, b) return b .. a end)`: "ba|1",
		`("a"):gsub("a", "b", 0)`: "a|0", `("a"):gsub("a", "%2")`: "no capture 2", `("a"):gsub("a", {a = {}})`: "cannot be a table",
		`("a"):find("[a")`: "a [ has no ]", `("a"):find("(a")`: "a ( has no )", `("a"):find("a%")`: "ends with %", `("a"):find("(a%1)")`: "not complete",
		`1 .. "a" .. 2.5 .. ("bc"):byte(1, 2)`: "1a2.598", `(function(...) return "a" .. ... end)("b", "c")`: "ab", `("a" .. "b") .. ("c" .. "d")`: "abcd",
		`"a" .. "b" .. o .. "c" .. "d"`: "ab<cd>", `"a" .. "b" .. o`: "a<b>", `"a" .. nil`: "concat operation between string and nil",
		`("%5.1f%%|%-3s|%q"):format(2.5, "a", "b")`: `  2.5%|a  |"b"`, `table.concat({1, "b", 3}, ",", 2)`: "b,3",
		`(function(a) local k = "k" a = a .. k return a, k end)("a")`: "ak|k", `(function(a) local k = "k" a = (a:upper()) return a, k end)("a")`: "A|k",
		`(function(a) local k = "k" a, k = a:upper(), k .. "!" return a, k end)("a")`: "A|k!",
		`(function(a, b) a, b = b, a return a, b end)(1, 2)`:                          "2|1", `(function(i, t) i, t[i], g = i + 1, ("ab"):byte(1, 2) return i, t[1], g end)(1, {})`: "2|97|98",
		`(function(t) local u, k = t, 1 t, t.x, k = 1, 2 return t, u.x, k end)({})`: "1|2|nil",
		`sorted({3, 1, 2})`: "1|2|3", `sorted({1, 3, 2}, function(a, b) return a > b end)`: "3|2|1",
	} {
		fault := evaluate(t, time.Minute, prelude+`error("=" .. show(`+expression+`))`)
		if got, ran := strings.CutPrefix(fault, ":2: ="); (ran && got != want) || !strings.HasPrefix(fault, ":2: ") || !strings.Contains(fault, want) {
			t.Errorf("%s: got %s, want %s", expression, fault, want)
		}
	}
}
