package props

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

const blanks = " \t\f"

// properties reads Java's format. The libraries for it give no lines, and know nothing of Spring's
// #--- between documents.
func (r *Reader) properties(text string) {
	lines, document := strings.Split(text, "\n"), r.newDocument()
	for i := 0; i < len(lines) && r.fault == nil; i++ {
		if separator := strings.TrimRight(lines[i], blanks); separator == "#---" || separator == "!---" {
			document = r.newDocument()
		}
		line, number := strings.TrimLeft(lines[i], blanks), i+1
		if line == "" || line[0] == '#' || line[0] == '!' {
			continue
		}
		var whole strings.Builder
		for ; (len(line)-len(strings.TrimRight(line, `\`)))%2 == 1; i++ {
			whole.WriteString(line[:len(line)-1])
			if line = ""; i+1 < len(lines) {
				line = strings.TrimLeft(lines[i+1], blanks)
			}
		}
		r.property(document, whole.String()+line, number)
	}
}

func (r *Reader) property(document *Node, line string, number int) {
	latin1 := !utf8.ValidString(line)
	if latin1 {
		line, _ = charmap.ISO8859_1.NewDecoder().String(line) // the format's own encoding
	}
	end := 0
	for ; end < len(line) && !strings.ContainsAny(line[end:end+1], "=:"+blanks); end++ {
		if line[end] == '\\' && end+1 < len(line) {
			end++
		}
	}
	value := strings.TrimLeft(line[end:], blanks)
	if value != "" && (value[0] == '=' || value[0] == ':') {
		value = strings.TrimLeft(value[1:], blanks)
	}
	name, value := r.unescape(line[:end], number), r.unescape(value, number)
	if strings.ContainsAny(name, "\u00a0\u3000\u200b\ufeff") {
		r.failf(number, "this name has a no-break, wide or invisible space; remove it")
	}
	set := func(name, value string) {
		if node := r.child(document, name, number); node != nil {
			node.Set(value, r.at(number))
			node.Latin1 = latin1
		}
	}
	if list, isList := strings.CutSuffix(name, "[]"); isList {
		for i, item := range strings.Split(value, ",") {
			set(fmt.Sprint(list, "[", i, "]"), strings.TrimSpace(item))
		}
	} else if name != "" {
		set(name, value)
	}
}

func (r *Reader) unescape(text string, line int) string {
	if !strings.Contains(text, `\`) {
		return text
	}
	var units []uint16 // a character may be written as two \u escapes
	for runes := []rune(text); len(runes) > 0; runes = runes[1:] {
		c := runes[0]
		if c == '\\' && len(runes) > 1 {
			runes = runes[1:]
			if c = runes[0]; c == 'u' {
				unit, err := strconv.ParseUint(string(runes[1:min(5, len(runes))]), 16, 16)
				if err != nil || len(runes) < 5 {
					r.failf(line, `\u needs four hexadecimal digits; write \\ for a backslash`)
					return ""
				}
				units, runes = append(units, uint16(unit)), runes[4:]
				continue
			}
			if i := strings.IndexRune("tnrf", c); i >= 0 {
				c = rune("\t\n\r\f"[i])
			}
		}
		units = utf16.AppendRune(units, c)
	}
	return string(utf16.Decode(units))
}
