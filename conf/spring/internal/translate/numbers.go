package translate

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"sluice/conf"
)

// forever stands for Spring's "no limit". It is the longest time that can be set.
const forever = 365 * 24 * time.Hour

// span is a time, and how the document writes it.
type span struct {
	time.Duration // 0 if a placeholder hides it
	text          string
	from          key
}

func (s span) isSet() bool { return s.text != "" }

func (s span) node() *node { return scalar(s.from, s.text) }

// duration reads one of Spring's, in which a bare number counts in the given unit. A placeholder
// stays one where Sluice can read what it stands for.
func duration(k key, bare time.Duration) span {
	text, set := k.Text()
	if !set {
		return span{from: k}
	}
	now, known := k.Peek()
	suffix := strings.TrimPrefix(bare.String(), "1")
	if !known {
		if name := strings.ToLower(k.Name()); strings.Contains(name, "millis") || strings.Contains(name, "second") ||
			strings.Contains(strings.ToLower(k.Path()), "ribbon") || strings.HasPrefix(name, "connect") || strings.Contains(k.Path(), "metadata") {
			text += suffix // Spring takes only a number there
		}
		return span{text: text, from: k}
	}
	number, err := strconv.Atoi(now)
	if (err == nil && number <= 0) || strings.HasPrefix(now, "-") {
		k.Now()
		return span{forever, formatDuration(forever), k}
	}
	args := conf.NewArgs(conf.Spec{Args: []conf.Arg{{Value: now}}})
	d := args.Duration("time", 0, bare)
	_, notPlain := time.ParseDuration(now)
	switch {
	case d == 0:
		k.Failf("expected a time such as 500ms, 30s or PT5M, of at most a year, not %q", now)
		return span{from: k}
	case strings.Contains(text, "${") && err == nil:
		return span{d, text + suffix, k}
	case strings.Contains(text, "${") && notPlain == nil:
		return span{d, text, k}
	}
	k.Now()
	return span{d, formatDuration(d), k}
}

func millis(k key) span { return duration(k, time.Millisecond) }

func formatDuration(d time.Duration) string {
	for _, unit := range []time.Duration{time.Hour, time.Minute, time.Second} {
		if d%unit == 0 {
			return fmt.Sprint(int64(d/unit), unit.String()[1:2])
		}
	}
	return fmt.Sprint(max(d.Milliseconds(), 1), "ms")
}

func (t *translator) setTime(path string, s span) {
	if s.isSet() {
		t.set(path, s.from, s.node())
	}
}

func count(k key, fallback int) int {
	text := k.Now()
	number, err := strconv.ParseUint(text, 10, 16)
	if err == nil {
		return int(number)
	}
	if text != "" {
		k.Failf("expected a whole number up to 65535, not %q", text)
	}
	return fallback
}
