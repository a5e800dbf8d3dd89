// Package secret knows which parts of a route are secrets, and masks them for replies and logs.
package secret

import (
	"regexp"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
)

// Mask stands in for a secret.
const Mask = "******"

var (
	separators = strings.NewReplacer("-", "", "_", "")

	// A password may have a / that should have been escaped, if what comes before that is no port.
	urlPassword = regexp.MustCompile(`(://[^/\s:@\[]*:)(?:[^/\s]*|\d*[^\d/\s"]\S*)@`)
	urlQuery    = regexp.MustCompile(`\?.+`)
	queryValue  = regexp.MustCompile(`[?&][\w.%+-]+=[^&\s"]*`)
	credentials = regexp.MustCompile(`(?i)^(basic|bearer) \S+$`)
)

func plain(name string) string { return strings.ToLower(separators.Replace(name)) }

// longestEnding is how much of the end of a name is compared.
const longestEnding = 24

// secretEndings end the names of secrets. They are filed by their last letter.
var secretEndings = func() (byLast [256][]string) {
	words := strings.Fields("auth authorization cookie credential credentials jwt passphrase passwd password pwd secret secrets session sessionid signature token")
	for _, kind := range strings.Fields("access api app auth functions license private secret signing subscription") {
		words = append(words, kind+"key", kind+"keys")
	}
	for _, word := range words {
		byLast[word[len(word)-1]] = append(byLast[word[len(word)-1]], word)
	}
	return byLast
}()

// IsName reports that a header, parameter, cookie or key of this name holds a secret. It does not
// allocate, since the access log asks for each request.
func IsName(name string) bool {
	var room [longestEnding]byte // for the end of the name, in lower case and without separators
	at := len(room)
	for i := len(name) - 1; i >= 0 && at > 0; i-- {
		if c := name[i]; c != '-' && c != '_' {
			if at--; 'A' <= c && c <= 'Z' {
				c |= 0x20
			}
			room[at] = c
		}
	}
	end := room[at:]
	for _, word := range secretEndings[room[len(room)-1]] {
		if len(end) >= len(word) && string(end[len(end)-len(word):]) == word {
			return true
		}
	}
	return string(end) == "key" || string(end) == "sig"
}

// Text masks the passwords and secret parameters of the URLs in a text.
func Text(text string) string {
	if !strings.ContainsAny(text, "@?") {
		return text
	}
	return queryValue.ReplaceAllStringFunc(urlPassword.ReplaceAllString(text, "${1}"+Mask+"@"), func(pair string) string {
		if name, _, _ := strings.Cut(pair, "="); IsParam(name[1:]) {
			return name + "=" + Mask
		}
		return pair
	})
}

// Value masks what stands under a name, such as a header's value.
func Value(name, value string) string {
	if value != "" && (IsName(name) || credentials.MatchString(value)) {
		return Mask
	}
	return Text(value)
}

// Metadata returns a copy with its secrets masked.
func Metadata(metadata map[string]any) map[string]any {
	masked := make(map[string]any, len(metadata))
	for key, value := range metadata {
		masked[key] = metadataValue(key, value)
	}
	return masked
}

// metadataValue masks all that is under a secret's name, however deep.
func metadataValue(key string, value any) any {
	switch value := value.(type) {
	case string:
		return Value(key, value)
	case map[string]any:
		if !IsName(key) {
			return Metadata(value)
		}
		masked := make(map[string]any, len(value))
		for inner, item := range value {
			masked[inner] = metadataValue(key, item)
		}
		return masked
	case []any:
		masked := make([]any, len(value))
		for i, item := range value {
			masked[i] = metadataValue(key, item)
		}
		return masked
	case nil, bool:
		return value
	}
	if IsName(key) {
		return Mask
	}
	return value
}

// Specs returns copies with their secrets masked.
func Specs(specs []conf.Spec) (masked []conf.Spec) {
	for _, spec := range specs {
		masked = append(masked, Spec(spec))
	}
	return masked
}

// Spec returns a copy with its secrets masked, also those in its conditions.
func Spec(spec conf.Spec) conf.Spec {
	masked := spec
	masked.Args, masked.When, masked.Unless = slices.Clone(spec.Args), Specs(spec.When), Specs(spec.Unless)
	for i := range masked.Args {
		masked.Args[i].Value = argument(spec, i)
	}
	return masked
}

func positional(arg conf.Arg) bool { return arg.Key == "" || strings.HasPrefix(arg.Key, "_genkey_") }

// argument returns one argument as it may be shown.
func argument(spec conf.Spec, i int) string {
	arg := spec.Args[i]
	key := strings.TrimRight(arg.Key, ".[]0123456789")
	guard := builtIn()[spec.Name].Guard
	switch {
	case arg.Value == "":
		return ""
	case isSecretArg(spec.Name, arg):
		return Mask
	case guard == chain.GuardCredentials: // their other arguments only name cookies and headers
		return Text(urlQuery.ReplaceAllString(arg.Value, "?"+Mask))
	case guard == chain.GuardRate, guard == chain.GuardAddress:
		return Text(arg.Value)
	}
	if _, pairs := naming(spec.Name); pairs {
		return pair(spec.Args, i)
	}
	if at := nameArgument(spec); at >= 0 && at != i {
		if IsDeclaredParam(spec.Args[at].Value) {
			return Mask
		}
		return Value(spec.Args[at].Value, arg.Value)
	}
	if strings.EqualFold(arg.Value, "true") || strings.EqualFold(arg.Value, "false") { // as for allowCredentials
		return arg.Value
	}
	return Value(key, arg.Value)
}

// pair returns one of a list of Name:value as it may be shown.
func pair(args []conf.Arg, i int) string {
	name, value, found := strings.Cut(args[i].Value, ":")
	if found && Value(strings.TrimSpace(name), strings.TrimSpace(value)) == Mask {
		return name + ":" + Mask
	}
	if i > 0 && (!found || !chain.ValidName(strings.TrimSpace(name))) {
		return Mask // a comma may have cut it from the value before
	}
	return Value(strings.TrimRight(args[i].Key, ".[]0123456789"), args[i].Value)
}
