package script

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"

	"sluice/chain"
	"sluice/conf"
)

func TestTheInterpretersLayoutIsAsExpected(t *testing.T) {
	typeOf := func(name string) reflect.Type {
		field, _ := reflect.TypeFor[lua.LState]().FieldByName(name)
		return field.Type.Elem()
	}
	for ours, theirs := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[rawTable]():    reflect.TypeFor[lua.LTable](),
		reflect.TypeFor[rawRegistry](): typeOf("reg"),
		reflect.TypeFor[rawFrame]():    typeOf("currentFrame"),
		reflect.TypeFor[rawUpvalue]():  typeOf("uvcache"),
	} {
		for i := range ours.NumField() {
			a, b := ours.Field(i), theirs.Field(i)
			if a.Name != b.Name || a.Offset != b.Offset || (a.Type != b.Type && b.Type != reflect.PointerTo(theirs)) {
				t.Errorf("%v has %+v, but %v has %+v", ours, a, theirs, b)
			}
		}
	}
	if reflect.TypeFor[rawFrame]().Size() != typeOf("currentFrame").Size() {
		t.Error("a frame has another size")
	}
}

func filterOf(t testing.TB, memory int64, source string) chain.Filter {
	t.Helper()
	folder := t.TempDir()
	if err := os.WriteFile(filepath.Join(folder, "S.lua"), []byte(source), 0o600); err != nil {
		t.Fatal(err)
	}
	loaded := new(Library).Load(conf.Lua{Dir: folder, Timeout: time.Minute, Memory: memory})
	if err := loaded.Faults.Err(); err != nil {
		t.Fatal(err)
	}
	return loaded.Filters["S"](&chain.Setup{Args: new(conf.Args)})
}

func exchangeWithin(limit int64) *chain.Exchange {
	x := &chain.Exchange{Budget: new(chain.Budget)}
	x.Budget.SetLimit(limit)
	x.Request.SetBody(make([]byte, 100<<10))
	x.Request.Header.Add("A", []byte(strings.Repeat("a", 2000)))
	return x
}

func reserved(x *chain.Exchange) int64 {
	used, _, _ := x.Budget.Usage()
	return used
}

func liveHeap() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// growth has a loop's body for each way in which a script can come to hold more. The loop has the
// counter i, a table t and a string s of 10 KB.
var growth = []string{
	`t[i] = i`, `t[i] = i * 2 + i * 3 + i * 4 + i * 5 + i * 6`, `t[-i] = true`, `t["k" .. i] = true`, `t[i + 0.5] = 1 t[i + 0.5] = nil`,
	`t[i] = {}`, `t = {t}`, `t = {next = t}`, `local u = {} u.a = t t = u`, `t[i] = {[1e4] = 1}`, `t[i] = {s:byte(1, 500)}`,
	`table.insert(t, true)`, `t[i] = {} table.insert(t[i], 1e4, 1)`, `t[i] = {} rawset(t[i], 1e4, 1)`, `rawset(t, -i, 1)`,
	`t[i] = {} setmetatable({}, {__newindex = t[i]})[1e4] = 1`, `t = setmetatable({}, t)`,
	`local u = t t = function() return u end`, `t[i] = (function(...) return arg end)(s:byte(1, 500))`,
	`t[i] = tostring(i)`, `t[i] = s .. i`, `t[i] = s:rep(2)`, `t[i] = s:upper()`, `t[i] = ("\255"):rep(999):lower()`, `t[i] = s:reverse()`,
	`t[i] = ("%s%d"):format(s, i)`, `t[i] = table.concat({s, s})`, `t[i] = s:gsub("^a", "b")`, `t[i] = string.char(s:byte(1, 500))`,
	`t[i] = (s .. i):sub(1, 1100)`, `t[i] = (s .. i):sub(5000):match("^" .. ("."):rep(1100))`, `t[i] = (s .. i):gmatch("a")`, `t[i] = s:gmatch(s:sub(1, 50))`,
	`t[i] = os.date("*t")`, `t[i] = os.date(("%c"):rep(100))`,
	`t[i] = select(2, pcall(error, s))`, `t[i] = select(2, pcall(function() return i[s] end))`, `xpcall(function() return i[s] end, function(m) t[i] = m end)`,
	`t[i] = x:body()`, `t[i] = x:header("A")`, `t[i] = x:headers()`, `x:add_header("B", s)`, `x:set_header("B", s)`, `x:set("k", s .. i)`,
}

func growing(rounds, step string) string {
	return `function pre(x) local s = ("a"):rep(1e4) t = {} for i = 1, ` + rounds + ` do ` + step + ` end end`
}

// The script stops at its limit and still holds all that it made, so the heap shows what the count missed.
func TestTheCountIsCloseToTheHeap(t *testing.T) {
	const limit = 2 << 20
	for _, step := range growth {
		filter, x := filterOf(t, limit, growing("2e5", step)), exchangeWithin(1<<30)
		before := liveHeap()
		err := filter.Pre(x)
		held := liveHeap() - before
		if err == nil || !strings.Contains(err.Error(), "lua.memory") {
			t.Errorf("%s: got %v", step, err)
		}
		if held > 2*limit || held > 2*reserved(x) || held < limit/8 {
			t.Errorf("%s: holds %d KB, with %d KB reserved", step, held>>10, reserved(x)>>10)
		}
	}
}

func TestWhatAScriptHoldsOnlyDuringACallCounts(t *testing.T) {
	for _, statements := range []string{
		`local function f() local u = s .. "b" f() return u end f()`,
		`local function f(...) f(s .. "b", ...) end f()`,
		`local function f() s:gsub("a$", f) end f()`,
		`local function f() local _ = ("b"):gsub(s:sub(1, 3e3):gsub("a", "a?") .. "b", f) end f()`,
		`local function f() local u = s .. "b" xpcall(function() return i[s] end, f) end f()`,
		`local t = {} for i = 1, 3e4 do t[i] = i end local function f(...) f(...) end f(unpack(t))`,
		`local u = s:rep(20) select("#", u:byte(1, 6e4))`,
		`pcall(string.rep, s, 1e15)`,
		`return pcall(string.rep, s, 1e3)`,
		`while true do pcall(string.rep, s, 1e3) end`,
	} {
		err := filterOf(t, 1<<20, `function pre() local s = ("a"):rep(2e4); `+statements+` end`).Pre(exchangeWithin(1 << 30))
		if err == nil || !strings.Contains(err.Error(), "lua.memory") {
			t.Errorf("%s: got %.200v", statements, err)
		}
	}
}

func TestGarbageAndSharedStringsDoNotCount(t *testing.T) {
	for _, step := range []string{
		`local u = {a = s .. i}`, `t[i] = s`, `t[i] = s:sub(i)`, `t[i] = (s .. i):match("%d+$", 9990)`, `t[i % 10] = x:header("A")`,
		`pcall(string.find, s, "[" .. s:sub(1, 99))`, `s:sub(1, 200):gsub("a", "bb")`, `s:gmatch("aaa")()`,
	} {
		x := exchangeWithin(1 << 20)
		if err := filterOf(t, 2<<20, growing("2e3", step)).Pre(x); err != nil || reserved(x) > 300<<10 {
			t.Errorf("%s: got %v, with %d KB reserved", step, err, reserved(x)>>10)
		}
	}
}

func TestTheScriptsOfARequestShareOneLimitAndAllShareTheBudget(t *testing.T) {
	const source = `local kept function pre() kept = ("a"):rep(600e3) end`
	first, second := filterOf(t, 1<<20, source), filterOf(t, 1<<20, source)
	x := exchangeWithin(1 << 20)
	if err := first.Pre(x); err != nil || reserved(x) < 600e3 {
		t.Fatalf("got %v, with %d reserved", err, reserved(x))
	}
	if err := second.Pre(x); err == nil || !strings.Contains(err.Error(), "S.lua:1: "+errMemoryLimit.Error()) {
		t.Errorf("a second script got %v", err)
	}
	other := &chain.Exchange{Budget: x.Budget}
	if failure, _ := errors.AsType[*chain.Failure](first.Pre(other)); failure == nil || failure.Status != http.StatusServiceUnavailable {
		t.Errorf("a second request got %v", failure)
	}
	x.Reset()
	other.Reset()
	if reserved(x) != 0 || first.Pre(other) != nil {
		t.Errorf("%d bytes were not given back", reserved(x))
	}
}

func TestAnErrorAfterManyTailCallsAllocatesLittle(t *testing.T) {
	filter := filterOf(t, 0, `local function f(n) if n == 0 then error("end") end return f(n - 1) end function pre() f(3e5) end`)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := filter.Pre(exchangeWithin(1 << 30))
	runtime.ReadMemStats(&after)
	if size := after.TotalAlloc - before.TotalAlloc; err == nil || size > 10<<20 {
		t.Errorf("got %v, after %d KB", err, size>>10)
	}
}

// onOneMachine has the pool give out a single machine, whatever the garbage collector does.
func onOneMachine(t *testing.T) {
	m, fresh := newMachine(), machines.New
	runtime.GC() // two of them empty the pool
	runtime.GC()
	machines.New = func() any { return m }
	t.Cleanup(func() { machines.New = fresh })
}

func TestAPooledMachineSharesNoVariableBetweenCallers(t *testing.T) {
	onOneMachine(t)
	filter := filterOf(t, 0, `
function pre(x)
  return xpcall(function()
    local secret = x.query
    read = function() return secret end
    if secret == "alice" then error("oops") end
  end, tostring)
end
function post(x) x:set("seen", tostring(read())) end`)
	alice, bob := exchangeWithin(1<<20), exchangeWithin(1<<20)
	alice.Request.Query, bob.Request.Query = []byte("?alice"), []byte("?bob")
	err := errors.Join(filter.Pre(alice), filter.Pre(bob), filter.Post(alice), filter.Post(bob))
	if err != nil || alice.Value("seen") == "bob" || bob.Value("seen") != "bob" {
		t.Errorf("alice saw %v and bob saw %v: %v", alice.Value("seen"), bob.Value("seen"), err)
	}
}

func TestAPooledMachineKeepsNothingAlive(t *testing.T) {
	onOneMachine(t)
	for _, statements := range []string{
		`kept = ("a"):rep(8e6) select("#", kept:byte(1, 6e4))`,
		`local function f() end do local kept = ("a"):rep(8e6) local a, b, c, d, e, f, g, h = 1, 2, 3, 4, 5, 6, 7, kept end f()`,
	} {
		filter, x := filterOf(t, 0, `function pre() `+statements+` end`), exchangeWithin(1<<30)
		before := liveHeap()
		err := filter.Pre(x)
		x.Reset()
		if held := liveHeap() - before; err != nil || held > 500<<10 {
			t.Errorf("%s: got %v, and %d KB are left", statements, err, held>>10)
		}
	}
}

func TestAScriptHasAtMostAMegabyte(t *testing.T) {
	if fault := evaluate(t, time.Minute, strings.Repeat("\n", 1<<20)); !strings.Contains(fault, "at most 1 MB") {
		t.Errorf("got %q", fault)
	}
}

func TestAScriptDeclaresWhatGuardItIs(t *testing.T) {
	for source, want := range map[string]chain.Guard{
		`function pre() end`:                                     chain.GuardUnknown,
		`guard = "none" function pre() end`:                      chain.GuardNone,
		`guard = "rate" function pre() end`:                      chain.GuardRate,
		`guard = "address" function pre() end`:                   chain.GuardAddress,
		`return { guard = "credentials", pre = function() end }`: chain.GuardCredentials,
		`guard = "nobody" function pre() end`:                    chain.GuardUnknown,
		`function guard() end pre = guard`:                       chain.GuardUnknown,
	} {
		if got := filterOf(t, 0, source).Guard; got != want {
			t.Errorf("%s: got %d, want %d", source, got, want)
		}
	}
}

func BenchmarkScript(b *testing.B) {
	for i, source := range []string{
		`function pre(x) x:add_header("X-Gateway", ("/api/a"):sub(5)) x:remove_header("X-Internal") end`,
		growing("1e4", `t[i % 100 + 1] = {id = i, name = "n" .. i}`),
		growing("1e4", `s = i * 2 + 1`),
	} {
		b.Run(fmt.Sprint(i), func(b *testing.B) {
			filter, x := filterOf(b, 0, source), exchangeWithin(1<<30)
			for b.Loop() {
				if err := filter.Pre(x); err != nil {
					b.Fatal(err)
				}
				x.Reset()
			}
		})
	}
}
