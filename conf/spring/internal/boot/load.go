// Package boot puts properties together as Spring Boot does: from files, their imports, their
// profiles and the environment. It keeps the environment's placeholders as placeholders.
package boot

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/conf/internal/textfile"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
)

const (
	maxImportDepth = 16
	maxFiles       = 256
)

// extensions are those that Spring looks for, the strongest last.
var extensions = []string{".yaml", ".yml", ".properties"}

// Properties are a program's properties, all sources merged.
type Properties struct {
	Report report.Report
	// Files are those that were read, or looked for.
	Files []string
	// Faults are about files that could not be read.
	Faults conf.Faults
	// Definitions are the routes of the files that hold nothing else.
	Definitions []Key
	// Empty is true if one of the named files holds no property.
	Empty bool

	root      *props.Node
	folder    string            // of the first file, which stands for the class path
	variables map[string]string // the environment's names, by their bare letters and digits
	profiles  []string
	settled   bool // the profiles are known
	read      map[string]bool
	steps     int // what is left for the placeholders of one value
}

// Load reads the files, later over earlier. Profiles, if there are any, replace those that the
// files and the environment activate.
func Load(files, profiles []string) *Properties {
	// The documents that hold for every profile say which profiles are active.
	first := load(files, nil, false)
	p := load(files, first.activeProfiles(profiles), true)
	if len(profiles) > 0 { // for ${spring.profiles.active}
		p.root.Make("spring.profiles.active", p.root.Place).Set(strings.Join(profiles, ","), p.root.Place)
	}
	for _, kind := range []report.Kind{report.Translated, report.Differs} {
		for _, remark := range first.Report.Of(kind) {
			p.Report.Addf(kind, remark.Place, "%s", remark.Message)
		}
	}
	p.Root().At("spring.profiles").Accept()
	return p
}

func load(files, profiles []string, settled bool) *Properties {
	p := &Properties{root: &props.Node{Place: conf.Place{File: files[0]}}, folder: filepath.Dir(files[0]), profiles: profiles, settled: settled, read: map[string]bool{}}
	p.indexEnvironment()
	for _, file := range files {
		p.read[identity(file)] = true // a file that is named takes its named place
	}
	for _, file := range files {
		if !p.file(file, strings.ToLower(filepath.Ext(file)), 0) {
			p.Empty = true
		}
		p.profileFiles(file, 0)
	}
	p.imports(Key{p: p, name: "spring.config.import", at: p.root.Place}, "", 0)
	p.environmentRoutes()
	p.root.Place = conf.Place{File: files[0]}
	for _, name := range []string{"bootstrap.yml", "bootstrap.yaml", "bootstrap.properties"} {
		if path := filepath.Join(p.folder, name); exists(path) && !p.read[identity(path)] && settled {
			p.Report.Addf(report.NotApplied, conf.Place{File: path}, "this file was not named, so it is not read; name it first")
		}
	}
	return p
}

func identity(path string) string {
	absolute, _ := filepath.Abs(path)
	return absolute
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

// file merges a file's active documents, and reports whether it has any property.
func (p *Properties) file(path, format string, depth int) (filled bool) {
	p.Files = append(p.Files, path)
	data, err := textfile.Read(path)
	if err != nil {
		p.Faults.Addf(conf.Place{File: path}, "%v", err)
		return false
	}
	documents, fault := props.Parse(path, format, data)
	if fault != nil {
		p.Faults = append(p.Faults, *fault)
	}
	for _, document := range documents {
		filled = filled || len(document.Children) > 0
		if !p.applies(document) {
			continue
		}
		imports := document.Find("spring.config.import")
		p.addDefinitions(document)
		p.root = props.Merge(p.root, document)
		if imports != nil {
			p.imports(p.key(imports), filepath.Dir(path), depth+1)
		}
	}
	return filled
}

// addDefinitions keeps each file's bare list of routes apart, so that they add up.
func (p *Properties) addDefinitions(document *props.Node) {
	if list := document.Find(props.Definitions); list != nil {
		p.Definitions = append(p.Definitions, p.key(list).Items()...)
		*document = props.Node{}
	}
}

// once reads a file unless it has been read. One that is absent is still watched.
func (p *Properties) once(path, format string, depth int) (found bool) {
	switch {
	case !exists(path):
		if exists(filepath.Dir(path)) {
			p.Files = append(p.Files, path)
		}
		return false
	case len(p.read) >= maxFiles || depth > maxImportDepth:
		p.Faults.Addf(conf.Place{File: path}, "imports bring more than %d files, or nest deeper than %d levels", maxFiles, maxImportDepth)
	case !p.read[identity(path)]:
		p.read[identity(path)] = true
		p.file(path, format, depth)
	}
	return true
}

// profileFiles reads application-dev.yml and the like, beside application.yml.
func (p *Properties) profileFiles(path string, depth int) {
	for _, profile := range p.profiles {
		for _, extension := range extensions {
			p.once(strings.TrimSuffix(path, filepath.Ext(path))+"-"+profile+extension, extension, depth)
		}
	}
}

var (
	remoteImport  = regexp.MustCompile(`^([a-z][a-z0-9-]+):`)
	extensionHint = regexp.MustCompile(`\[(\.\w+)\]$`)
)

func (p *Properties) imports(list Key, folder string, depth int) {
	for _, item := range list.Items() {
		written, _ := item.Text()
		locations, known := item.Peek()
		for location := range strings.SplitSeq(cmp.Or(locations, written), ";") {
			location, optional := strings.CutPrefix(strings.TrimSpace(location), "optional:")
			scheme := strings.TrimSuffix(remoteImport.FindString(location), ":")
			switch {
			case !p.settled && (!known || (scheme != "" && scheme != "file" && scheme != "classpath")):
			case scheme != "" && scheme != "file" && scheme != "classpath":
				item.Notef(report.NotApplied, "what %s holds is not fetched; if routes or security settings are kept there, save them to a file and name it too", scheme)
			case !known && !optional:
				item.Now()
			case !p.importFile(location, folder, depth) && !optional:
				p.Faults.Addf(item.Place(), "spring.config.import: there is no file %s; write optional: before one that may be absent", location)
			}
		}
	}
}

func (p *Properties) importFile(location, folder string, depth int) (found bool) {
	format := ""
	if hint := extensionHint.FindStringSubmatch(location); hint != nil {
		location, format = strings.TrimSuffix(location, hint[0]), hint[1]
	}
	path := p.locate(location, folder)
	if strings.HasSuffix(location, "/") {
		for _, extension := range extensions {
			p.once(filepath.Join(path, "application"+extension), extension, depth)
		}
		p.profileFiles(filepath.Join(path, "application.yml"), depth)
		return exists(path)
	}
	if format = strings.ToLower(cmp.Or(format, filepath.Ext(path))); props.Formats[format] == nil {
		if exists(path) {
			p.Faults.Addf(conf.Place{File: path}, "an import must end in .yml, .yaml, .properties or .json, or have a hint such as [.yml] after its name")
		}
		return exists(path)
	}
	found = p.once(path, format, depth)
	p.profileFiles(path, depth)
	return found
}

// locate finds the file for a resource's name. Spring's own place for it comes first.
func (p *Properties) locate(location, folder string) string {
	folders := []string{folder, p.folder, ""}
	if name, found := strings.CutPrefix(location, "classpath:"); found {
		location, folders = strings.TrimLeft(name, "/"), []string{p.folder}
		if filepath.Base(identity(p.folder)) == "config" {
			folders = []string{filepath.Join(p.folder, ".."), p.folder}
		}
	} else if name, found := strings.CutPrefix(location, "file:"); found {
		location, folders = strings.TrimPrefix(name, "//"), []string{"", folder}
	}
	if filepath.IsAbs(location) {
		return location
	}
	i := slices.IndexFunc(folders, func(folder string) bool { return exists(filepath.Join(folder, location)) })
	return filepath.Join(folders[max(i, 0)], location)
}
