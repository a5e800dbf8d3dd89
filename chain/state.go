package chain

import (
	"runtime"
	"sync"
	"weak"
)

// State keeps what filters share across routes and reloads, such as buckets and breakers. It holds
// them weakly, so each goes when the last filter that uses it does. The zero value is ready.
type State struct {
	mu    sync.Mutex
	byKey map[any]any // of weak pointers
}

// Shared returns the value that filters keep under a key, and makes it if there is none. Keys
// compare as those of a context do. The value lasts while something else than the State points to
// it; runtime.AddCleanup can free what it holds.
func Shared[T any](s *Setup, key any, create func() *T) *T {
	state := s.State
	if state == nil {
		return create()
	}
	state.mu.Lock()
	kept, _ := state.byKey[key].(weak.Pointer[T])
	state.mu.Unlock()
	if value := kept.Value(); value != nil {
		return value
	}
	value := create() // it may ask for another shared value
	state.mu.Lock()
	defer state.mu.Unlock()
	kept, _ = state.byKey[key].(weak.Pointer[T])
	if earlier := kept.Value(); earlier != nil {
		return earlier
	}
	if state.byKey == nil {
		state.byKey = map[any]any{}
	}
	kept = weak.Make(value)
	state.byKey[key] = kept
	runtime.AddCleanup(value, func(key any) { state.forget(key, kept) }, key)
	return value
}

func (s *State) forget(key, pointer any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byKey[key] == pointer {
		delete(s.byKey, key)
	}
}

// AllShared returns the values of one type that are in use, in no order.
func AllShared[T any](s *State) (values []*T) {
	if s == nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, entry := range s.byKey {
		kept, _ := entry.(weak.Pointer[T])
		if value := kept.Value(); value != nil {
			values = append(values, value)
		}
	}
	return values
}
