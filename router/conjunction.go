package router

// conjunction is predicates that must all hold. Those that read the path are also listed apart from the
// rest, since only they need to run again for each reading of the path.
type conjunction struct {
	predicates     []Predicate
	ofPath, ofRest []Predicate
	// beyondTarget is set if one reads more than the method, the host and the path.
	beyondTarget bool
}

func (c *conjunction) add(predicate Predicate, declared *Setup) {
	c.predicates = append(c.predicates, predicate)
	c.beyondTarget = c.beyondTarget || !declared.onlyTarget
	if declared.readsPath {
		c.ofPath = append(c.ofPath, predicate)
	} else {
		c.ofRest = append(c.ofRest, predicate)
	}
}

// certainty says for how many upstreams a request satisfies predicates, as they read its values.
type certainty uint8

const (
	never certainty = iota
	possibly
	certainly
)

// weigh judges a conjunction by the present reading of the path, and by every reading of the values.
func (r *Request) weigh(c *conjunction) certainty {
	byPath := r.weighPredicates(c.ofPath)
	if byPath == never || len(c.ofRest) == 0 {
		return byPath
	}
	byRest, known := r.weighed[c]
	if !known {
		byRest = r.weighPredicates(c.ofRest)
		r.weighed[c] = byRest
	}
	return min(byPath, byRest)
}

func (r *Request) weighPredicates(predicates []Predicate) certainty {
	r.anyValue, r.valuesDisputed = true, false
	holds := r.satisfies(predicates)
	r.anyValue = false
	switch {
	case !holds:
		return never
	case r.valuesDisputed:
		return possibly
	}
	return certainly
}
