package boot

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"sluice/conf"
	"sluice/conf/internal/placeholder"
	"sluice/conf/spring/internal/props"
)

const (
	maxValue = 1 << 20
	// maxSteps bounds the placeholders in one value, with those in the values that they name.
	maxSteps = 10_000
)

// shout puts a name in upper case, with filler for all but letters and digits. A filler of -1 is none.
func shout(name string, filler rune) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToUpper(r)
		}
		return filler
	}, name)
}

func bare(name string) string { return shout(name, -1) }

func (p *Properties) indexEnvironment() {
	p.variables = map[string]string{}
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		if name, _, _ := strings.Cut(entry, "="); strings.ContainsAny(name, "._") && !strings.ContainsAny(name, ":{}") {
			p.variables[bare(name)] = name
		}
	}
}

// variable returns the environment's name for a property, such as SERVER_PORT for server.port, and
// whether it is set.
func (p *Properties) variable(property string) (string, bool) {
	if _, set := os.LookupEnv(property); set {
		return property, true
	}
	if name, set := p.variables[bare(property)]; set && strings.ContainsAny(property, ".-") {
		return name, true
	}
	name := shout(strings.ReplaceAll(property, "]", ""), '_')
	_, set := os.LookupEnv(name)
	return name, set
}

var routeVariable = regexp.MustCompile(`^(SPRING_CLOUD_GATEWAY_(\w+_)?(ROUTES|DEFAULTFILTERS)_\d+|ZUUL_ROUTES_)\w*$`)

// environmentRoutes adds the routes that variables such as SPRING_CLOUD_GATEWAY_ROUTES_0_URI spell out.
func (p *Properties) environmentRoutes() {
	layer := &props.Node{}
	for _, entry := range slices.Sorted(slices.Values(os.Environ())) {
		if name, _, _ := strings.Cut(entry, "="); routeVariable.MatchString(name) {
			at := conf.Place{File: "$" + name}
			layer.Make(strings.ToLower(strings.ReplaceAll(name, "_", ".")), at).Set("${"+name+"}", at)
		}
	}
	p.root = props.Merge(p.root, layer)
}

// resolve fills in the placeholders that name the files' own properties. Those that name the
// environment stay, as a TOML file writes them. Open are the properties that led here.
func (p *Properties) resolve(text string, groups []string, open []*props.Node) (string, error) {
	if len(open) > placeholder.MaxDepth {
		return "", fmt.Errorf("placeholders nest deeper than %d levels", placeholder.MaxDepth)
	}
	var out strings.Builder
	for text = props.MavenToken.ReplaceAllString(text, "${1}$${@${2}}"); ; {
		before, rest, found := strings.Cut(text, "${")
		end := placeholder.ClosingBrace(rest)
		if p.steps--; p.steps < 0 || out.Len() > maxValue {
			return "", fmt.Errorf("it takes more than %d placeholders, or they make it longer than %d MB", maxSteps, maxValue>>20)
		}
		switch {
		case !found || end < 0:
			return out.String() + placeholder.Escape(text), nil
		case strings.HasSuffix(before, `\`):
			out.WriteString(before[:len(before)-1] + "$${")
			text = rest
		default:
			value, err := p.fill(rest[:end], groups, open)
			if err != nil {
				return "", err
			}
			out.WriteString(before + value)
			text = rest[end+1:]
		}
	}
}

func (p *Properties) fill(inside string, groups []string, open []*props.Node) (string, error) {
	if placeholder.IsGroup(inside, groups) {
		return "${" + inside + "}", nil
	}
	name, fallback, hasFallback := cutDefault(inside)
	name, isToken := strings.CutPrefix(name, "@")
	if strings.Contains(name, "${") { // as in ${url.${region}}
		resolved, err := p.resolve(name, nil, append(open, nil))
		if err == nil {
			name, err = placeholder.Expand(resolved, nil)
		}
		if err != nil {
			return "", err
		}
	}
	variable, set := p.variable(name)
	node, shouted := p.root.Find(name), name == strings.ToUpper(name)
	own := node != nil && node.HasValue && !isToken && (!shouted || node.Path == name)
	switch {
	case own && slices.Contains(open, node) && !set && (!shouted || !hasFallback):
		return "", errors.New("its placeholders go round in a circle, through ${" + name + "}")
	case own && !slices.Contains(open, node):
		node.Referenced = true
		value, err := p.resolve(node.Value, groups, append(open, node))
		if set || shouted {
			value = overridable(variable, value)
		}
		return value, err
	case name == "random.uuid" || name == "random.value":
		return randomText(name == "random.uuid"), nil
	case !hasFallback:
		return "${" + variable + "}", nil
	}
	fallback, err := p.resolve(fallback, groups, append(open, nil))
	return "${" + variable + ":" + fallback + "}", err
}

// cutDefault cuts at the first colon that is in no inner placeholder.
func cutDefault(inside string) (name, fallback string, found bool) {
	depth := 0
	for i, c := range inside {
		switch {
		case c == '{':
			depth++
		case c == '}':
			depth--
		case c == ':' && depth == 0:
			return inside[:i], inside[i+1:], true
		}
	}
	return inside, "", false
}

// overridable lets a variable take the place of a value.
func overridable(variable, value string) string {
	if value == "${"+variable+"}" || (strings.HasPrefix(value, "${"+variable+":") && placeholder.ClosingBrace(value[2:]) == len(value)-3) {
		return value
	}
	return "${" + variable + ":" + value + "}"
}

// randomText is drawn once, as Spring draws it when it starts.
func randomText(uuid bool) string {
	var b [16]byte
	_, _ = rand.Read(b[:]) // it never fails
	if !uuid {
		return fmt.Sprintf("%x", b)
	}
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
}
