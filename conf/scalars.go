package conf

import (
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
)

func parseBool(text string) (value, ok bool) {
	value = strings.EqualFold(text, "true")
	return value, value || strings.EqualFold(text, "false")
}

func wholeNumber(least, most int) string {
	return fmt.Sprintf("a whole number from %d to %d", least, most)
}

func intParser(least, most int) func(string) (int, bool) {
	return func(text string) (int, bool) {
		n, err := strconv.Atoi(text)
		return n, err == nil && least <= n && n <= most
	}
}

// quantity reads a whole number and one of the units, in any letter case, up to a limit.
func quantity[T ~int64](text string, units map[string]T, limit T) (T, bool) {
	unit := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(strings.TrimSuffix(text, unit), 10, 64)
	scale, known := units[strings.ToLower(strings.TrimSpace(unit))]
	return T(n) * scale, err == nil && known && T(n) <= limit/scale
}

func parseSize(text string) (int64, bool) {
	return quantity(text, map[string]int64{"": 1, "b": 1, "kb": 1 << 10, "mb": 1 << 20, "gb": 1 << 30, "tb": 1 << 40}, 1<<50)
}

var isoDuration = regexp.MustCompile(`(?i)^P(?:(\d{1,3})D)?(?:T((?:\d+H)?(?:\d+M)?(?:\d+(?:\.\d+)?S)?))?$`)

// parseSpringDuration reads 10s, 1d and PT1M30S, and a bare number in the given unit. Go's 1m30s works too.
func parseSpringDuration(text string, bare time.Duration) (time.Duration, bool) {
	if d, ok := quantity(text, map[string]time.Duration{"": bare, "d": 24 * time.Hour}, maxDuration); ok {
		return d, true
	}
	if iso := isoDuration.FindStringSubmatch(text); iso != nil && iso[1]+iso[2] != "" {
		days, _ := strconv.Atoi(iso[1])
		text = strconv.Itoa(24*days) + "h" + iso[2]
	}
	d, err := time.ParseDuration(strings.ToLower(text))
	return d, err == nil && 0 <= d && d <= maxDuration
}

// parseInstant reads milliseconds since 1970, or ISO 8601 with an offset. As in Java, the offset
// settles the instant, whatever [zone] follows.
func parseInstant(text string) (time.Time, bool) {
	if millis, err := strconv.ParseInt(text, 10, 64); err == nil {
		return time.UnixMilli(millis), true
	}
	if strings.HasSuffix(text, "]") {
		text, _, _ = strings.Cut(text, "[")
	}
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t, err = time.Parse("2006-01-02T15:04Z07:00", text)
	}
	return t, err == nil
}

// statusNames has Spring's HttpStatus names, relaxed. Most are the reason phrases.
var statusNames = func() map[string]int {
	names := map[string]int{
		"movedtemporarily": 302, "payloadtoolarge": 413, "contenttoolarge": 413, "requestentitytoolarge": 413, "uritoolong": 414,
		"requesturitoolong": 414, "iamateapot": 418, "insufficientspaceonresource": 419, "methodfailure": 420, "destinationlocked": 421,
		"unprocessablecontent": 422, "unprocessableentity": 422, "bandwidthlimitexceeded": 509,
	}
	for status := 100; status < 600; status++ {
		if text := http.StatusText(status); text != "" {
			names[statusKey(text)] = status
		}
	}
	return names
}()

func statusKey(name string) string { return relaxed(strings.ReplaceAll(name, " ", "")) }

func parseStatus(text string) (int, bool) {
	if status, err := strconv.Atoi(text); err == nil {
		return status, true
	}
	status, known := statusNames[statusKey(text)]
	return status, known
}
