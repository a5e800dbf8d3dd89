package script

import (
	"reflect"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// The interpreter has no allocator hook, and does not export what its tables and stacks hold. These
// types repeat the first fields of its own. TestTheInterpretersLayoutIsAsExpected checks each of them.

type rawTable struct {
	Metatable lua.LValue
	array     []lua.LValue
	dict      map[lua.LValue]lua.LValue
	strdict   map[string]lua.LValue
	keys      []lua.LValue // of both maps, also those that were deleted
}

type rawRegistry struct {
	array []lua.LValue // the value stack
	top   int
}

type rawFrame struct {
	Idx        int
	Fn         *lua.LFunction
	Parent     *rawFrame
	Pc         int
	Base       int
	LocalBase  int
	ReturnBase int
	NArgs      int
	NRet       int
	TailCall   int
}

type rawUpvalue struct {
	next *lua.Upvalue
}

func raw(table *lua.LTable) *rawTable { return (*rawTable)(unsafe.Pointer(table)) }

// internals reaches into one interpreter.
type internals struct {
	stack        *rawRegistry
	frames       []rawFrame
	currentFrame **rawFrame
	openUpvalues **lua.Upvalue
}

func internalsOf(l *lua.LState) internals {
	field := func(name string) unsafe.Pointer {
		return reflect.ValueOf(l).Elem().FieldByName(name).Addr().UnsafePointer()
	}
	in := internals{
		stack:        *(**rawRegistry)(field("reg")),
		currentFrame: (**rawFrame)(field("currentFrame")),
		openUpvalues: (**lua.Upvalue)(field("uvcache")),
	}
	l.Push(l.NewFunction(func(*lua.LState) int { // the outermost call has the first frame
		in.frames = unsafe.Slice(*in.currentFrame, l.Options.CallStackSize)
		return 0
	}))
	l.Call(0, 0)
	return in
}

// wipe removes every reference to a script's values, which the interpreter leaves in dead stack
// slots and frames.
func (in internals) wipe() {
	// An error that xpcall catches leaves upvalues open. The next script would share their slots.
	if *in.openUpvalues != nil {
		for i := range in.stack.array {
			in.stack.array[i] = lua.LNil
		}
		for open := *in.openUpvalues; open != nil; open = (*rawUpvalue)(unsafe.Pointer(open)).next {
			open.Close()
		}
		*in.openUpvalues = nil
	}
	if len(in.stack.array) > firstStack {
		in.stack.array = make([]lua.LValue, firstStack)
	}
	clear(in.stack.array)
	in.stack.top = 0
	for i := 0; i < len(in.frames) && in.frames[i].Fn != nil; i++ {
		in.frames[i].Fn = nil
	}
}

// numberBlock identifies the block of memory that a number lies in, and keeps alive.
func numberBlock(number lua.LValue) uintptr {
	words := (*[2]uintptr)(unsafe.Pointer(&number))
	return words[1] / numberBlockSize
}

// startOfBytes identifies the memory of a string.
func startOfBytes(text string) *byte { return unsafe.StringData(text) }
