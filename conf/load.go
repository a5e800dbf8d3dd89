package conf

import (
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
	root, err := tomltree.Parse(text)
	if err != nil {
		return nil, Faults{{Place{path, err.Line}, err.Message}}
	}
	return Decode(path, root)
}

// Decode is Parse for a document that package spring has put together.
func Decode(path string, root *tomltree.Node) (*Config, Faults) {
	d := &decoder{file: path, config: defaults()}
	d.config.Empty = len(root.Children) == 0
	// An import lists here what it could not carry over, so that its output cannot be served by mistake.
	if node := root.Get("unresolved"); node != nil {
		for _, item := range (value{d, node, node.Key}).items() {
			d.faults.Addf(item.place(), "%v", item.node.Value)
		}
		root = root.Without(node)
	}
	d.document(value{d, root, ""})
	return d.config, d.faults
}
