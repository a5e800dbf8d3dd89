// Package script makes filters of Lua files. docs/custom-filters.md describes what they can do.
package script

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"

	"sluice/chain"
	"sluice/conf"
)

const (
	maxSource     = 1 << 20
	defaultMemory = 64 << 20 // for settings that were made by hand
)

// guards are what a script may declare itself to be. Without a declaration it is chain.GuardUnknown.
var guards = map[lua.LString]chain.Guard{
	"none": chain.GuardNone, "rate": chain.GuardRate, "address": chain.GuardAddress, "credentials": chain.GuardCredentials,
}

// Library loads a folder of scripts again and again, and remembers the last good version of each.
// The zero value is ready.
type Library struct{ good map[string]*script }

// script is a compiled file.
type script struct {
	proto  *lua.FunctionProto
	phases map[string]bool
	guard  chain.Guard
}

// Loaded is the state of the folder.
type Loaded struct {
	Filters map[string]chain.Factory // by file name, without .lua
	Files   []string
	// Faults are of files that have no good version. Stale are of those whose last good one is in use.
	Faults, Stale conf.Faults
}

// Load compiles every .lua file in the folder.
func (l *Library) Load(settings conf.Lua) Loaded {
	loaded, good := Loaded{Filters: map[string]chain.Factory{}}, map[string]*script{}
	if settings.Dir == "" {
		return loaded
	}
	settings.Memory = cmp.Or(settings.Memory, defaultMemory)
	entries, err := os.ReadDir(settings.Dir)
	if err != nil {
		loaded.Faults.Addf(settings.Place, "lua.dir: %v", err)
		return loaded
	}
	for _, entry := range entries {
		file, path := entry.Name(), filepath.Join(settings.Dir, entry.Name())
		if !strings.EqualFold(filepath.Ext(file), ".lua") || strings.HasPrefix(file, ".") {
			continue
		}
		compiled, fault := compile(path, settings)
		switch {
		case fault == nil:
			good[path] = compiled
		case l.good[path] != nil:
			compiled, good[path], loaded.Stale = l.good[path], l.good[path], append(loaded.Stale, *fault)
		default:
			compiled, loaded.Faults = &script{}, append(loaded.Faults, *fault) // so that its name is not unknown too
		}
		loaded.Files = append(loaded.Files, path)
		loaded.Filters[file[:len(file)-len(".lua")]] = compiled.factory(settings)
	}
	l.good = good
	return loaded
}

var lineInMessage = regexp.MustCompile(`(?s)^.*?\.(?i:lua):(\d+): *(.*)`)

func compile(path string, settings conf.Lua) (*script, *conf.Fault) {
	fault := func(line int, message any) (*script, *conf.Fault) {
		return nil, &conf.Fault{Place: conf.Place{File: path, Line: line}, Message: strings.TrimSpace(fmt.Sprint(message))}
	}
	source, readFault := conf.ReadText(path)
	if readFault != nil {
		return nil, readFault
	}
	if len(source) > maxSource {
		return fault(0, "a script can have at most 1 MB")
	}
	chunk, err := parse.Parse(strings.NewReader(source), filepath.Base(path))
	if syntax, ok := errors.AsType[*parse.Error](err); ok {
		if syntax.Pos.Line == parse.EOF {
			return fault(strings.Count(strings.TrimRight(source, "\n"), "\n")+1, syntax.Message+" at the end of the file")
		}
		return fault(syntax.Pos.Line, fmt.Sprintf("%s near %q", syntax.Message, syntax.Token))
	} else if err != nil {
		return fault(0, err)
	}
	rewrite(reflect.ValueOf(chunk))
	s := &script{phases: map[string]bool{}}
	if s.proto, err = lua.Compile(chunk, filepath.Base(path)); err != nil {
		if compileErr, ok := errors.AsType[*lua.CompileError](err); ok {
			return fault(compileErr.Line, compileErr.Message)
		}
		return fault(0, err)
	}

	// A trial run shows which phases it has, and what it declares.
	trial := newInstance(newMeter(nil, int(settings.Memory)), nil)
	if err := withMachine(settings.Timeout, trial.meter, func(m *machine) error { return trial.start(m, s.proto) }); err != nil {
		if found := lineInMessage.FindStringSubmatch(err.Error()); found != nil {
			line, _ := strconv.Atoi(found[1])
			return fault(line, found[2])
		}
		return fault(0, err)
	}
	for _, phase := range [...]string{"pre", "post", "error"} {
		if trial.functions.RawGetString(phase).Type() == lua.LTFunction {
			s.phases[phase] = true
		}
	}
	if len(s.phases) == 0 {
		return fault(1, "the script defines no function pre, post or error")
	}
	if declared, isText := trial.functions.RawGetString("guard").(lua.LString); isText {
		if s.guard = guards[declared]; s.guard == chain.GuardUnknown { // no fault: a script may have a global of that name
			slog.Warn(`a script's guard is not "none", "rate", "address" or "credentials", so it counts as undeclared`, "file", path)
		}
	}
	return s, nil
}
