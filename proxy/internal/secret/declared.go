package secret

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"sluice/chain"
	"sluice/chain/builtin"
	"sluice/chain/escape"
	"sluice/conf"
)

const (
	// maxParams is the most parameter names that are told apart. Past it, every parameter is masked.
	maxParams = 1024
	// maxParamName is how much of a name is compared.
	maxParamName = 128
)

// declarations are what filters have said of their secrets. They hold for the whole process and are
// never withdrawn: a key stays secret in the Referer of another route, and after its route is gone.
type declarations struct {
	args   map[string][]string // by the filter's name
	params map[string]bool     // in lower case
}

var (
	declared  atomic.Pointer[declarations] // replaced whole, so that readers take no lock
	declaring sync.Mutex
)

func init() { declared.Store(&declarations{args: map[string][]string{}, params: map[string]bool{}}) }

// Declaring returns a factory like the given one, whose filters' secrets get masked.
func Declaring(name string, factory chain.Factory) chain.Factory {
	return func(s *chain.Setup) chain.Filter {
		filter := factory(s)
		if len(filter.SecretArgs)+len(filter.SecretParams) > 0 {
			declare(name, &filter)
		}
		return filter
	}
}

func declare(name string, filter *chain.Filter) {
	declaring.Lock()
	defer declaring.Unlock()
	next := *declared.Load()
	for _, arg := range filter.SecretArgs {
		if !slices.Contains(next.args[name], arg) {
			next.args = maps.Clone(next.args)
			next.args[name] = append(slices.Clip(next.args[name]), arg)
		}
	}
	for _, param := range filter.SecretParams {
		key := string(paramKey([]byte(param)))
		if !next.params[key] && len(next.params) <= maxParams {
			next.params = maps.Clone(next.params)
			next.params[key] = true
		}
	}
	declared.Store(&next)
}

// paramKey shortens a decoded name and puts it in lower case, in place.
func paramKey(name []byte) []byte {
	name = name[:min(len(name), maxParamName)]
	for i, c := range name {
		if 'A' <= c && c <= 'Z' {
			name[i] = c | 0x20
		}
	}
	return name
}

// IsDeclaredParam reports that a filter reads credentials from the query parameter with this name,
// as it is written in a URL. It does not allocate.
func IsDeclaredParam(name string) bool {
	params := declared.Load().params
	if len(params) == 0 || len(params) > maxParams {
		return len(params) > 0
	}
	var room [3 * maxParamName]byte
	raw := room[:copy(room[:], name)]
	return params[string(paramKey(escape.DecodeParam(raw[:0], raw)))]
}

// IsParam reports that the query parameter with this name, as it is written in a URL, holds a
// secret. It does not allocate.
func IsParam(name string) bool {
	if IsName(name) || IsDeclaredParam(name) {
		return true
	}
	if !strings.Contains(name, "%") {
		return false
	}
	var room [maxParamName]byte
	end := room[:copy(room[:], name[max(len(name)-len(room), 0):])]
	return IsName(string(lastBytes(escape.DecodeParam(end[:0], end), longestEnding)))
}

func lastBytes(text []byte, n int) []byte { return text[max(len(text)-n, 0):] }

// builtIn has what the built-in filters declare. A route is masked before it is compiled too, so
// each factory is asked once, without arguments.
var builtIn = sync.OnceValue(func() map[string]chain.Filter {
	filters := map[string]chain.Filter{}
	for name, factory := range builtin.Filters() {
		filter := factory(&chain.Setup{Args: conf.NewArgs(conf.Spec{Name: name}), Config: new(conf.Config)})
		filters[name] = chain.Filter{Guard: filter.Guard, SecretArgs: filter.SecretArgs}
	}
	return filters
})

func declaredArgs(filter string) []string {
	return slices.Concat(builtIn()[filter].SecretArgs, declared.Load().args[filter])
}

// secretArgs returns the names of the arguments that are always secret.
func secretArgs(filter string) []string {
	return slices.DeleteFunc(declaredArgs(filter), func(arg string) bool { return strings.Contains(arg, ":") })
}

// valuePredicates have the argument that names what they match. A predicate has no definition to declare it in.
var valuePredicates = map[string]string{"Header": "header", "Query": "param", "Cookie": "name"}

// naming returns the argument whose header, parameter or cookie decides if the values are secret, or "".
// With pairs, each of its items is a Name:value.
func naming(spec string) (arg string, pairs bool) {
	for _, declaration := range declaredArgs(spec) {
		if name, value, found := strings.Cut(declaration, ":"); found {
			return name, name == value
		}
	}
	return valuePredicates[spec], false
}

// nameArgument finds the argument that names the header, parameter or cookie of the others, or returns -1.
func nameArgument(spec conf.Spec) int {
	name, pairs := naming(spec.Name)
	if name == "" || pairs {
		return -1
	}
	// A spec that has the wrong one of the usual keys is quoted in a fault.
	for _, key := range [...]string{plain(name), "name", "header", "param"} {
		if at := slices.IndexFunc(spec.Args, func(arg conf.Arg) bool { return plain(arg.Key) == key }); at >= 0 {
			return at
		}
	}
	return slices.IndexFunc(spec.Args, positional)
}

// isSecretArg reports that a filter has declared an argument, or the table or list that it is in.
func isSecretArg(filter string, arg conf.Arg) bool {
	return slices.ContainsFunc(secretArgs(filter), func(name string) bool {
		first, _, _ := strings.Cut(plain(arg.Key), ".")
		first, _, _ = strings.Cut(first, "[")
		return positional(arg) || plain(arg.Key) == plain(name) || singular(first) == singular(plain(name))
	})
}

func singular(name string) string {
	return strings.TrimSuffix(strings.TrimRight(name, "0123456789"), "s")
}
