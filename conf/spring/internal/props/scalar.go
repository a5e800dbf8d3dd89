package props

import (
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
)

var (
	yamlTrue    = regexp.MustCompile(`^(yes|Yes|YES|true|True|TRUE|on|On|ON)$`)
	yamlFalse   = regexp.MustCompile(`^(no|No|NO|false|False|FALSE|off|Off|OFF)$`)
	yamlInteger = regexp.MustCompile(`^[-+]?(0b[01_]+|0x[0-9a-fA-F_]+|0[0-7_]*|[1-9][0-9_]*)$`)
	yamlDecimal = regexp.MustCompile(`^[-+]?[0-9][0-9_]*\.[0-9_]*$`)
)

const maxNumber = 64 // characters

// scalarText returns a value as Spring sees it. It reads YAML 1.1, in which a bare yes is true,
// 010 is 8 and 1.10 is 1.1.
func scalarText(n *yaml.Node) string {
	switch digits := strings.ReplaceAll(n.Value, "_", ""); {
	case n.Tag == "!!null":
		return ""
	case n.Style != 0 || len(n.Value) > maxNumber:
	case yamlTrue.MatchString(n.Value):
		return "true"
	case yamlFalse.MatchString(n.Value):
		return "false"
	case yamlInteger.MatchString(n.Value):
		if number, ok := new(big.Int).SetString(digits, 0); ok {
			return number.String()
		}
	case yamlDecimal.MatchString(n.Value):
		// Outside this range Java writes an exponent, which nobody can have meant.
		if number, _ := strconv.ParseFloat(digits, 64); math.Abs(number) >= 1e-3 && math.Abs(number) < 1e7 {
			if number == math.Trunc(number) {
				return strconv.FormatFloat(number, 'f', 1, 64)
			}
			return strconv.FormatFloat(number, 'f', -1, 64)
		}
	}
	return strings.ReplaceAll(n.Value, hiddenAt, "@")
}
