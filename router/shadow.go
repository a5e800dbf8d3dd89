package router

import (
	"fmt"
	"slices"
	"strings"

	"sluice/chain"
	"sluice/conf"
	"sluice/router/internal/pattern"
)

const (
	// maxRivals is how many of the earlier routes that the index offers are compared with a route.
	// One with the very same predicates is found however far down it is.
	maxRivals = 64
	// maxCases bounds the product of a route's paths, hosts and methods.
	maxCases = 256
)

// Shadows warns of each route that no request can reach, since earlier ones take them all. That is
// proved from the predicates, and then shown with a request that the table itself has matched.
// The request leaves out the value of a predicate that holds a secret.
func (t *Table) Shadows(holdsSecret func(conf.Spec) bool) (warnings conf.Faults) {
	s := shadowSearch{Table: t, holdsSecret: holdsSecret, claims: make([]claim, len(t.Routes)), twins: map[string]int{}}
	groups := map[string]bool{}
	for rank, route := range t.Routes {
		s.claims[rank] = claimOf(route)
		// A later route of a weighted group is drawn when the first matches, whatever stands between.
		if group := route.weight.group; group == "" || !groups[group] {
			groups[group] = true
			if message := s.examine(route); message != "" {
				warnings.Addf(route.Definition.Place, "%s", message)
			}
		}
	}
	return warnings
}

type shadowSearch struct {
	*Table
	claims []claim
	twins  map[string]int // the first rank with those predicates
	x      chain.Exchange

	holdsSecret func(conf.Spec) bool
}

// claim is what a route's predicates ask of a request. A list that is nil asks nothing.
type claim struct {
	paths   []pathCase
	hosts   []hostPattern
	methods []string
	others  []string // written out, since they are only compared for equality
	never   bool     // its weight is 0
}

// pathCase is the paths with, or those without, a final slash that a pattern takes.
type pathCase struct {
	*pattern.Pattern
	slash bool
}

func claimOf(route *Route) (c claim) {
	c.never = route.weight.group != "" && route.weight.share == 0
	for _, spec := range route.Definition.Predicates {
		args, next := conf.NewArgs(spec), c
		switch {
		case spec.Name == "Weight":
			continue
		case spec.Name == "Path" && c.paths == nil:
			next.paths = pathCases(args)
		case spec.Name == "Host" && c.hosts == nil:
			anyPort := args.Flag("anyPort", true)
			for _, text := range args.List("patterns") {
				host, _ := parseHostPattern(text)
				next.hosts = append(next.hosts, host)
			}
			if !anyPort { // it takes less than its patterns say, so it covers only its like
				next.others = append(next.others, spelled(spec))
			}
		case spec.Name == "Method" && c.methods == nil:
			next.methods = strings.Fields(strings.ToUpper(strings.Join(args.Words("methods"), " ")))
		default:
			c.others = append(c.others, spelled(spec))
			continue
		}
		if len(args.Finish()) == 0 {
			c = next
		} else { // it has an argument whose meaning is not known here
			c.others = append(c.others, spelled(spec))
		}
	}
	return c
}

func spelled(spec conf.Spec) string {
	text := spec.Name
	for _, arg := range spec.Args {
		text += "\x00" + arg.Key + "\x00" + arg.Value
	}
	return text
}

// pathCases mirrors pathPattern.matches.
func pathCases(args *conf.Args) (cases []pathCase) {
	optionalSlash := args.Flag("matchTrailingSlash", true)
	for _, text := range args.List("patterns") {
		p, _ := pattern.Parse(text, '/', false)
		needsSlash := strings.HasSuffix(text, "/")
		if !needsSlash {
			cases = append(cases, pathCase{p, false})
		}
		if optionalSlash || needsSlash || p.EndsOpen() {
			cases = append(cases, pathCase{p, true})
		}
		if parent := p.WithoutFinalStar(); parent != nil && !needsSlash {
			cases = append(cases, pathCase{parent, true})
		}
	}
	return cases
}

// slice is one path case, host and method of a claim: a part that one rival must cover alone.
type slice struct {
	path   pathCase
	host   hostPattern
	method string // empty for any
}

func (c *claim) slices() (all []slice) {
	paths := orElse(c.paths, pathCase{pattern.Everything, false}, pathCase{pattern.Everything, true})
	hosts, methods := orElse(c.hosts, hostPattern{name: pattern.Everything}), orElse(c.methods, "")
	if c.never || len(paths)*len(hosts)*len(methods) > maxCases {
		return nil
	}
	for _, path := range paths {
		for _, host := range hosts {
			for _, method := range methods {
				all = append(all, slice{path, host, method})
			}
		}
	}
	return all
}

func orElse[T any](list []T, fallback ...T) []T {
	if list == nil {
		return fallback
	}
	return list
}

func (c *claim) covers(s slice, others []string) bool {
	return !c.never &&
		!slices.ContainsFunc(c.others, func(other string) bool { return !slices.Contains(others, other) }) &&
		(c.methods == nil || slices.Contains(c.methods, s.method)) &&
		(c.paths == nil || slices.ContainsFunc(c.paths, func(p pathCase) bool { return p.slash == s.path.slash && p.Covers(s.path.Pattern) })) &&
		(c.hosts == nil || slices.ContainsFunc(c.hosts, func(h hostPattern) bool {
			return h.name.Covers(s.host.name) && (h.port == nil || (s.host.port != nil && h.port.Covers(s.host.port)))
		}))
}

// examine returns the warning for a route, or nothing.
func (s *shadowSearch) examine(route *Route) string {
	var key strings.Builder
	for _, spec := range route.Definition.Predicates {
		key.WriteString(spelled(spec) + "\x01")
	}
	twin, seen := s.twins[key.String()]
	if !seen {
		s.twins[key.String()], twin = route.Rank, -1
	}
	parts := s.claims[route.Rank].slices()
	var rivals []int
	for _, part := range parts {
		rival := s.rival(route, part, twin)
		if rival < 0 {
			return ""
		}
		rivals = append(rivals, rival)
	}
	for _, part := range parts {
		if sample, winner := s.witness(route, part); winner != nil {
			slices.Sort(rivals)
			return fmt.Sprintf("route %q is never reached: %s. For example, %s goes to %q. Move it up, or give it a lower order",
				route.Definition.ID, s.blame(slices.Compact(rivals)), sample, winner.Definition.ID)
		}
	}
	return ""
}

// rival finds an earlier route that covers the part, or returns -1. Any such route matches the
// part's sample, so the index offers it.
func (s *shadowSearch) rival(route *Route, part slice, twin int) int {
	sampleOf(part).fill(&s.x)
	r := newRequest(&s.x)
	defer r.release()
	r.readPath(s.x.Request.Path)
	s.findCandidates(r)
	for range maxRivals {
		rank := r.nextCandidate()
		if rank < 0 || rank >= route.Rank {
			break
		}
		if s.claims[rank].covers(part, s.claims[route.Rank].others) {
			return rank
		}
	}
	return twin
}

// witness makes a request that the route would take, and returns the earlier route that does.
func (s *shadowSearch) witness(route *Route, part slice) (sample, *Route) {
	request, shown := sampleOf(part), sampleOf(part)
	for _, spec := range route.Definition.Predicates {
		request.meet(spec, false)
		shown.meet(spec, s.holdsSecret(spec))
	}
	request.fill(&s.x)
	r := newRequest(&s.x)
	defer r.release()
	r.readPath(s.x.Request.Path)
	if _, err := s.Match(&s.x); err == nil && r.holds(route.predicates) {
		if winner := s.first(r); winner != nil && winner.Rank < route.Rank { // Match may have drawn
			return shown, winner
		}
	}
	return shown, nil
}

func (s *shadowSearch) blame(rivals []int) string {
	const most = 3
	var names []string
	for _, rank := range rivals[:min(len(rivals), most)] {
		definition := s.Routes[rank].Definition
		names = append(names, fmt.Sprintf("%q (%s)", definition.ID, definition.Place))
	}
	if len(rivals) > most {
		names = append(names, fmt.Sprintf("%d more", len(rivals)-most))
	}
	if len(names) == 1 {
		return names[0] + " comes first and takes all its requests"
	}
	return strings.Join(names, " and ") + " come first and take all its requests"
}
