package regex

import (
	"bytes"
	"regexp/syntax"
	"unicode/utf8"
)

// tailSpans has room for the whole match and three groups.
type tailSpans [8]int

// tailMatcher runs the expressions that nearly every path rewrite uses, such as /x/(?<rest>.*) and
// ^/x/?(.*)$, without the allocation that Go's engine makes for offsets: a literal, optional
// characters, and then all the rest. Such an expression matches at most once and never backtracks.
// The text must hold no line break, which paths and header values do not.
type tailMatcher struct {
	anchored bool
	literal  []byte
	steps    []tailStep
	tookRest bool
	optional bool
}

// tailStep moves the position, or notes it in the spans.
type tailStep struct {
	op   syntax.Op // OpLiteral, OpQuest, OpStar, or OpCapture to note
	text []byte
	span int
}

// newTailMatcher returns nil for an expression of any other shape.
func newTailMatcher(source string) *tailMatcher {
	tree, err := syntax.Parse(source, syntax.Perl)
	m := &tailMatcher{}
	if err != nil || 2*tree.MaxCap() >= len(tailSpans{}) || !m.add(tree) || !m.tookRest || len(m.literal) == 0 {
		return nil
	}
	return m
}

func (m *tailMatcher) add(node *syntax.Regexp) bool {
	greedy := node.Flags&syntax.NonGreedy == 0
	switch node.Op {
	case syntax.OpConcat:
		for _, sub := range node.Sub {
			if !m.add(sub) {
				return false
			}
		}
		return true
	case syntax.OpCapture:
		m.steps = append(m.steps, tailStep{op: node.Op, span: 2 * node.Cap})
		fits := m.add(node.Sub[0])
		m.steps = append(m.steps, tailStep{op: node.Op, span: 2*node.Cap + 1})
		return fits
	case syntax.OpBeginText:
		m.anchored = true
		return len(m.steps) == 0
	case syntax.OpEndText:
		return m.tookRest
	case syntax.OpLiteral:
		text, plain := plainLiteral(node)
		m.literal, m.steps = append(m.literal, text...), append(m.steps, tailStep{op: node.Op, text: text})
		return plain && !m.optional && !m.tookRest
	case syntax.OpQuest:
		text, plain := plainLiteral(node.Sub[0])
		m.optional, m.steps = true, append(m.steps, tailStep{op: node.Op, text: text})
		return plain && greedy
	case syntax.OpStar:
		m.tookRest, m.steps = true, append(m.steps, tailStep{op: node.Op})
		return greedy && node.Sub[0].Op == syntax.OpAnyCharNotNL
	default:
		return false
	}
}

func plainLiteral(node *syntax.Regexp) ([]byte, bool) {
	text := []byte(string(node.Rune))
	return text, node.Op == syntax.OpLiteral && node.Flags&syntax.FoldCase == 0 && !bytes.ContainsRune(text, utf8.RuneError)
}

func (m *tailMatcher) match(text []byte, spans *tailSpans) bool {
	at := bytes.Index(text, m.literal)
	if at < 0 || (m.anchored && at > 0) {
		return false
	}
	spans[0], spans[1] = at, len(text)
	for _, step := range m.steps {
		switch step.op {
		case syntax.OpCapture:
			spans[step.span] = at
		case syntax.OpStar:
			at = len(text)
		default:
			if bytes.HasPrefix(text[at:], step.text) {
				at += len(step.text)
			}
		}
	}
	return true
}
