package conf

import (
	"path/filepath"
	"sync"
)

// namedFiles are the files that the arguments in one configuration name. Each is read once, so a
// route that is compiled again later gets what was checked.
type namedFiles struct {
	config *Config

	mu    sync.Mutex
	texts map[string]string
}

func (d *decoder) namedFiles() *namedFiles {
	if d.files == nil {
		d.files = &namedFiles{config: d.config, texts: map[string]string{}}
	}
	return d.files
}

func (n *namedFiles) read(path string) (string, *Fault) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if text, known := n.texts[path]; known {
		return text, nil
	}
	n.config.Files = append(n.config.Files, path)
	text, fault := ReadText(path)
	if fault == nil {
		n.texts[path] = text
	}
	return text, fault
}

// File returns the text of the file that an optional argument names, and whether it names one. A
// change to the file reloads the configuration. Only a spec from a configuration file may name one.
func (a *Args) File(name string) (string, bool) {
	path, _ := a.Lookup(name)
	if path == "" {
		return "", false
	}
	if a.spec.files == nil {
		a.Failf(name, "only a route in a configuration file can read a file")
		return "", true
	}
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(a.spec.Place.File), path)
	}
	text, fault := a.spec.files.read(path)
	if fault != nil {
		a.Failf(name, "%v", fault)
	}
	return text, true
}
