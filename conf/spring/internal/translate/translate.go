// Package translate turns Spring Cloud Gateway's and Zuul's properties into Sluice's document.
// Each value in it has the place of the property that it came from.
package translate

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"sluice/conf/internal/tomltree"
	"sluice/conf/spring/internal/boot"
	"sluice/conf/spring/internal/report"
)

type (
	key  = boot.Key
	node = tomltree.Node
)

type translator struct {
	root, gateway key
	report        *report.Report
	out           *node
	knows         func(name string) bool
	zuul          bool

	ids        map[string]bool
	patterns   []string // of all routes' paths
	forwards   []forward
	registry   bool     // one is in use
	eureka     bool     // and it is Eureka
	listed     []string // the services of the simple discovery client
	ribbonOnly []string // those that only Ribbon lists
	limited    bool     // some route has a rate limit
	ownCaches  bool     // some route has a cache of its own
	uncached   []*node  // the routes that have none
}

// Surroundings are what the translation must know besides the properties.
type Surroundings struct {
	// From is "gateway", "zuul", or empty to go by the keys.
	From string
	// Knows tells whether there is a filter or a predicate of some name.
	Knows func(name string) bool
	// Patterns are those of the paths that routes from elsewhere take.
	Patterns []string
}

// Translate returns the document, and adds to the properties' report.
func Translate(p *boot.Properties, around Surroundings) *tomltree.Node {
	root := p.Root()
	t := &translator{root: root, report: &p.Report, out: table(root), knows: around.Knows, patterns: around.Patterns, ids: map[string]bool{}}
	for _, flavor := range []string{"mvc", "server.webmvc", "server.webflux"} {
		t.gateway = p.Rename("spring.cloud.gateway."+flavor, "spring.cloud.gateway")
	}
	hasRoutes := t.gateway.At("routes").Exists() || t.gateway.At("discovery").Exists()
	t.zuul = around.From == "zuul" || (around.From == "" && root.At("zuul").Exists() && !hasRoutes)

	t.server()
	t.management()
	t.registries()
	t.simpleInstances()
	t.ribbonServers()
	if t.zuul {
		t.zuulProxy()
	} else {
		t.springGateway()
	}
	for _, definition := range p.Definitions {
		t.route(definition, true)
	}
	t.checkForwards()
	t.redis(p.Rename("spring.data.redis", "spring.redis"))
	t.mongoDB(p.Rename("spring.mongodb", "spring.data.mongodb"))
	t.security()
	t.leftovers()
	t.remind()
	t.arrange()
	return t.out
}

func (t *translator) remind() {
	at := t.root.Place()
	t.report.Addf(report.Differs, at, "global Java filters (GlobalFilter, WebFilter and ZuulFilter beans, Spring Security) and routes in Java code "+
		"do not show in a configuration file, and do not run here; see docs/migration.md#java-filters")
	if t.out.Get("routes") == nil && t.locatorTable() == nil && !t.zuul {
		t.report.Addf(report.Differs, at, "there are no routes; name the files that hold them, choose a --profile, "+
			"or give --from zuul if this is Zuul with every route from the registry")
	}
	if routes := t.out.Get("routes"); routes != nil && !t.registry && t.out.Get("services") == nil && slices.ContainsFunc(routes.Children, isBalanced) {
		t.report.Addf(report.Differs, at, "no registry is named; if Spring's library found one at its default address, "+
			"write that, as in eureka.client.service-url.defaultZone=http://localhost:8761/eureka/")
	}
	for _, fault := range t.report.Of(report.Unresolved) {
		t.append("unresolved", &node{Kind: tomltree.Scalar, Value: fault.Message, File: fault.Place.File, Line: fault.Place.Line})
	}
}

func isBalanced(route *node) bool {
	return strings.HasPrefix(fmt.Sprint(route.Get("uri").Value), "lb:")
}

// sections is the order in which a person would write the top-level keys.
var sections = strings.Fields("unresolved global_filters default_filters disabled_filters ignored_paths error_path server admin upstream redis store discovery services cors routes")

func (t *translator) arrange() {
	slices.SortStableFunc(t.out.Children, func(a, b *node) int {
		return cmp.Compare(slices.Index(sections, a.Key), slices.Index(sections, b.Key))
	})
}

func table(at key) *node {
	return &node{Kind: tomltree.Table, File: at.Place().File, Line: at.Place().Line}
}

func list(at key, items ...*node) *node {
	n := table(at)
	n.Kind, n.Children = tomltree.Array, items
	return n
}

func scalar(at key, value any) *node {
	n := table(at)
	n.Kind, n.Value = tomltree.Scalar, value
	return n
}

// typed is scalar for text that may be a number or a flag.
func typed(at key, text string) *node {
	if number, err := strconv.ParseInt(text, 10, 64); err == nil && fmt.Sprint(number) == text {
		return scalar(at, number)
	}
	if text == "true" || text == "false" {
		return scalar(at, text == "true")
	}
	return scalar(at, text)
}

func texts(at key, values ...string) *node {
	n := list(at)
	for _, value := range values {
		n.Children = append(n.Children, scalar(at, value))
	}
	return n
}

func values(k key) (all []string) {
	for _, item := range k.Items() {
		if text, set := item.Text(); set {
			all = append(all, strings.TrimSpace(text))
		}
	}
	return all
}

// locatorTable returns [discovery.locator], or nil.
func (t *translator) locatorTable() *node {
	if discovery := t.out.Get("discovery"); discovery != nil {
		return discovery.Get("locator")
	}
	return nil
}

// section returns the table of a dotted name, and makes it if it is new.
func (t *translator) section(from key, names ...string) *node {
	n := t.out
	for _, name := range names {
		if n.Get(name) == nil {
			n.Set(name, table(from))
		}
		n = n.Get(name)
	}
	return n
}

// set writes a setting, and reports where it came from.
func (t *translator) set(path string, from key, value *node) {
	names := strings.Split(path, ".")
	t.section(from, names[:len(names)-1]...).Set(names[len(names)-1], value)
	translated(from, path)
}

func translated(from key, into string) {
	if from.Exists() && from.Path() != "" {
		from.Notef(report.Translated, "as %s", into)
	}
}

// copy is set for a property whose text needs no change.
func (t *translator) copy(path string, from key) {
	if text, set := from.Text(); set {
		t.set(path, from, scalar(from, text))
	}
}

// append adds to a top-level list.
func (t *translator) append(name string, item *node) {
	if t.out.Get(name) == nil {
		t.out.Set(name, &node{Kind: tomltree.Array, File: item.File, Line: item.Line})
	}
	items := &t.out.Get(name).Children
	*items = append(*items, item)
}

// skip reports each unread key from k down as not applied.
func skip(k key, why string) {
	for _, unread := range k.Unused() {
		unread.Notef(report.NotApplied, "%s", why)
	}
	k.Accept()
}
