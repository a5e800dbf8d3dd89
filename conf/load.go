package conf

import (
	"strings"

	"sluice/conf/internal/textfile"
	"sluice/conf/internal/tomltree"
)

// Load reads a TOML file. See Parse for the results.
func Load(path string) (*Config, Faults) {
	text, fault := ReadText(path)
	if fault != nil {
		return nil, Faults{*fault}
	}
	return Parse(path, []byte(text))
}

// ReadText returns a text file as UTF-8 with LF line ends, however an editor saved it.
func ReadText(path string) (string, *Fault) {
	data, err := textfile.Read(path)
	if err != nil {
		return "", &Fault{Place{File: path}, err.Error()}
	}
	return decodeText(path, data)
}

func decodeText(path string, data []byte) (string, *Fault) {
	text, err := textfile.Decode(data)
	if err != nil {
		return "", &Fault{Place{path, err.Line}, err.Message}
	}
	return text, nil
}

// Parse reads TOML as if it were the file at path. The Config is nil if the syntax is bad. With
// other faults it holds whatever could be read, so that the caller can look for more.
func Parse(path string, data []byte) (*Config, Faults) {
	text, fault := decodeText(path, data)
	if fault != nil {
		return nil, Faults{*fault}
	}
	root, syntaxErr := tomltree.Parse(text)
	if syntaxErr != nil {
		return nil, Faults{{Place{path, syntaxErr.Line}, syntaxErr.Message + syntaxHint(text, syntaxErr)}}
	}
	d := &decoder{file: path, config: defaults()}
	d.config.Empty = len(root.Children) == 0
	d.document(value{d, root, ""})
	return d.config, d.faults
}

// syntaxHint names the usual causes that the parser's own message leaves out.
func syntaxHint(text string, err *tomltree.Error) string {
	lines := strings.SplitN(text, "\n", err.Line+1)
	line := lines[min(err.Line, len(lines))-1]
	switch {
	case strings.Contains(err.Message, "escape"):
		return "; put text with backslashes in 'single quotes'"
	case strings.ContainsAny(line, "“”‘’"):
		return "; this line has typographic quotes, where TOML needs straight ones"
	case strings.ContainsAny(line, "\u00a0\u3000\u200b\ufeff"):
		return "; this line has a no-break, wide or invisible space, where TOML needs a plain one"
	}
	return ""
}
