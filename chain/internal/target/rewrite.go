package target

import (
	"bytes"
	"errors"
	"net/http"
	"regexp/syntax"
	"strings"

	"sluice/chain"
	"sluice/chain/escape"
	"sluice/chain/internal/spelling"
	"sluice/conf/regex"
)

var errHiddenSeparator = chain.Fail(http.StatusBadRequest, errors.New(`the path is ambiguous: it would be rewritten with %2F, \ or %3B read as a separator`))

// RewritePath replaces every match of a regex in the raw path.
func RewritePath(s *chain.Setup) chain.Filter {
	expr := s.String("regexp")
	replacement, given := s.Lookup("replacement")
	if !given {
		s.Failf("replacement", "this argument is missing; an empty one needs the full form")
	}
	re, err := regex.Compile(expr)
	if err != nil {
		s.Failf("regexp", "%v", err)
		return chain.Filter{}
	}
	replacer, err := re.Replacer(replacement, func(text string) string { return string(escape.RawPath(nil, []byte(text))) })
	if err != nil {
		s.Failf("replacement", "%v", err)
	}
	return editPath(rewriter{replacer, pathStart(expr)}.rewrite)
}

type rewriter struct {
	replacer *regex.Replacer
	// start is the piece of a path that the regex starts with. It is a name and not data, so any spelling of it counts.
	start []byte
}

// pathStart returns the literal start of a regex, if that begins with a slash and can be spelled in several ways.
func pathStart(expr string) []byte {
	re, err := syntax.Parse(expr, syntax.Perl)
	if partial, ok := errors.AsType[*syntax.Error](err); ok { // Java's syntax, such as a lookahead: what precedes it will do
		before, _, _ := strings.Cut(expr, partial.Expr)
		before, _, _ = strings.Cut(before, "(")
		re, err = syntax.Parse(before, syntax.Perl)
	}
	if err != nil {
		return nil
	}
	for re.Op == syntax.OpConcat || re.Op == syntax.OpCapture {
		first := re.Sub[0]
		if re.Op == syntax.OpConcat && (first.Op == syntax.OpBeginText || first.Op == syntax.OpBeginLine) {
			first = re.Sub[1]
		}
		re = first
	}
	if re.Op != syntax.OpLiteral || re.Rune[0] != '/' || !strings.ContainsAny(string(re.Rune), "%!$&'()*+,=:@") {
		return nil
	}
	return []byte(string(re.Rune))
}

// rewrite keeps the client's bytes, unless their spelling hides a match from the regex. The route was
// chosen by the decoded path, so /%61pi/x and /api;v/x must be rewritten as /api/x is.
func (r rewriter) rewrite(x *chain.Exchange, path []byte) ([]byte, error) {
	result, err := r.replace(x, path)
	if err != nil || (r.start == nil && spelling.IsPlain(path)) {
		return result, err
	}
	canonical := r.withStart(x, x.Keep(spelling.Canonical(x.Scratch(), path)))
	canonicalResult := result
	if !bytes.Equal(canonical, path) {
		canonicalResult, err = r.replace(x, canonical)
		if err != nil {
			return nil, err
		}
	}
	switch {
	case !bytes.Equal(canonicalResult, canonical) && !samePath(x, result, canonicalResult):
		return restoreEnd(x, canonicalResult, path), nil
	case bytes.Equal(result, path):
		return result, r.checkHiddenSeparators(x, canonical, path)
	}
	return result, nil
}

func (r rewriter) withStart(x *chain.Exchange, path []byte) []byte {
	if r.start == nil {
		return path
	}
	return x.Keep(spelling.Prefer(x.Scratch(), path, r.start))
}

// restoreEnd gives the segments that the result and the client's path end in their own bytes again, with
// their ;parameters. The parameters of the last segment stay even if it was rewritten.
func restoreEnd(x *chain.Exchange, result, path []byte) []byte {
	end := len(path)
	for end > 0 {
		start := max(bytes.LastIndexByte(path[:end], '/'), 0)
		text, params, hasParams := bytes.Cut(path[start:end], []byte(";"))
		if hidesSlash(x, params) {
			break // it could add a segment to a fixed replacement
		}
		head, unchanged := bytes.CutSuffix(result, spelling.Canonical(x.Scratch(), text))
		if !unchanged {
			if end == len(path) && hasParams && len(result) > 0 {
				end = start + len(text)
			}
			break
		}
		result, end = head, start
	}
	return x.Keep(append(append(x.Scratch(), result...), path[end:]...))
}

func hidesSlash(x *chain.Exchange, text []byte) bool {
	return bytes.ContainsAny(escape.Decode(x.Scratch(), text), `/\`)
}

// checkHiddenSeparators refuses a path that the regex leaves alone only because its separators are spelled
// otherwise. An upstream may cut the ;parameters off after it has found those, or before.
func (r rewriter) checkHiddenSeparators(x *chain.Exchange, canonical, path []byte) error {
	tried := canonical
	for _, form := range [...][]byte{path, canonical} {
		split := r.withStart(x, x.Keep(spelling.Split(x.Scratch(), form)))
		if bytes.Equal(split, canonical) || bytes.Equal(split, tried) {
			continue
		}
		result, err := r.replace(x, split)
		if err != nil {
			return err
		}
		if !bytes.Equal(result, split) {
			return errHiddenSeparator
		}
		tried = split
	}
	return nil
}

func (r rewriter) replace(x *chain.Exchange, path []byte) ([]byte, error) {
	result, err := r.replacer.Append(x.Scratch(), path)
	return x.Keep(result), err
}

func samePath(x *chain.Exchange, a, b []byte) bool {
	a = x.Keep(spelling.Canonical(x.Scratch(), a))
	return bytes.Equal(a, spelling.Canonical(x.Scratch(), b))
}
