package conf

import (
	"fmt"
	"strconv"
	"strings"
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
