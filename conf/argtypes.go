package conf

import (
	"fmt"
	"net/netip"
	"strings"
	"time"

	"sluice/conf/regex"
)

func parsed[T any](a *Args, name string, fallback T, want string, parse func(string) (T, bool)) T {
	text, given := a.Lookup(name)
	if !given {
		return fallback
	}
	result, ok := parse(text)
	if !ok {
		a.Failf(name, "expected %s, not %q", want, text)
		return fallback
	}
	return result
}

// Int returns an optional whole number.
func (a *Args) Int(name string, fallback, least, most int) int {
	return parsed(a, name, fallback, wholeNumber(least, most), intParser(least, most))
}

// Bool returns an optional true or false.
func (a *Args) Bool(name string, fallback bool) bool {
	return parsed(a, name, fallback, "true or false", parseBool)
}

// Networks returns Words that are addresses and networks.
func (a *Args) Networks(name string) (networks []netip.Prefix) {
	for _, text := range a.Words(name) {
		network, err := parseNetwork(text)
		if err != nil {
			a.Failf(name, "%v", err)
		}
		networks = append(networks, network)
	}
	return networks
}

// Regexp returns a regular expression, or nil if it is absent or bad.
func (a *Args) Regexp(name string, required bool) *regex.Regexp {
	text, _ := a.Lookup(name)
	if text == "" {
		if required {
			a.Failf(name, "this argument is missing or empty")
		}
		return nil
	}
	re, err := regex.Compile(text)
	if err != nil {
		a.Failf(name, "%v", err)
	}
	return re
}

// Replacer returns a regex and its replacement, which may be empty. See regex.Regexp.Replacer.
func (a *Args) Replacer(regexpName, replacementName string, escape func(string) string) *regex.Replacer {
	re := a.Regexp(regexpName, true)
	replacement, given := a.Lookup(replacementName)
	if !given {
		a.Failf(replacementName, "this argument is missing; an empty one needs the full form")
	}
	if re == nil {
		return nil
	}
	replacer, err := re.Replacer(replacement, escape)
	if err != nil {
		a.Failf(replacementName, "%v", err)
	}
	return replacer
}

// Size returns an optional number of bytes, such as 512, 16KB or 5MB. A KB has 1024.
func (a *Args) Size(name string, fallback int64) int64 {
	return parsed(a, name, fallback, "a size such as 512B, 16KB or 5MB", parseSize)
}

// Duration returns an optional time, such as 10s, 1d or PT1M30S. A bare number counts in units of bare.
func (a *Args) Duration(name string, fallback, bare time.Duration) time.Duration {
	return parsed(a, name, fallback, "a time such as 500ms, 30s or PT5M, of at most a year", func(text string) (time.Duration, bool) {
		return parseSpringDuration(text, bare)
	})
}

// Instant returns a point in time that must be given.
func (a *Args) Instant(name string) time.Time {
	instant, ok := parseInstant(a.String(name))
	if !ok {
		a.Failf(name, "expected a time with its offset, such as 2030-01-01T00:00:00+01:00, or milliseconds since 1970")
	}
	return instant
}

// Status returns a status, by number or by Spring's name. Without a fallback, it must be given.
func (a *Args) Status(name string, fallback, least, most int) int {
	want := fmt.Sprintf("a status from %d to %d, as a number or a name such as NOT_FOUND", least, most)
	status := parsed(a, name, fallback, want, func(text string) (int, bool) {
		status, ok := parseStatus(text)
		return status, ok && least <= status && status <= most
	})
	if status == 0 {
		a.Failf(name, "this argument is missing")
	}
	return status
}

// OneOf returns one of the choices, however it is spelled. The first is the default.
func (a *Args) OneOf(name string, choices ...string) string {
	return parsed(a, name, choices[0], "one of "+strings.Join(choices, ", "), func(text string) (string, bool) {
		for _, choice := range choices {
			if relaxed(choice) == relaxed(text) {
				return choice, true
			}
		}
		return "", false
	})
}
