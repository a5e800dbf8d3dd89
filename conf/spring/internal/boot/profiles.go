package boot

import (
	"os"
	"regexp"
	"slices"
	"strings"

	"sluice/conf"
	"sluice/conf/spring/internal/props"
	"sluice/conf/spring/internal/report"
)

const maxProfiles = 256

func (p *Properties) activeProfiles(chosen []string) (active []string) {
	settings, at := p.Root().At("spring.profiles"), p.root.Place
	names := func(list Key) (names []string) {
		for _, item := range list.Items() {
			if name, known := item.Peek(); known {
				names, at = append(names, name), item.Place()
			} else {
				item.Notef(report.Differs, "its placeholder or Maven token has no value here, so it activates no profile; choose one with --profile")
			}
		}
		return names
	}
	if len(chosen) == 0 {
		chosen = names(settings.At("active"))
	}
	if chosen = append(names(settings.At("include")), chosen...); len(chosen) == 0 {
		chosen = names(settings.At("default"))
	}
	var add func(profiles []string)
	add = func(profiles []string) {
		for _, profile := range profiles {
			if !slices.Contains(active, profile) && len(active) < maxProfiles {
				active = append(active, profile)
				add(names(settings.At("group." + profile)))
			}
		}
	}
	if add(chosen); len(active) == 0 {
		add([]string{"default"})
	} else {
		p.Report.Addf(report.Translated, at, "the active profiles are %s", strings.Join(active, ", "))
	}
	return active
}

// applies reports whether a document's conditions hold.
func (p *Properties) applies(document *props.Node) bool {
	var conditions []Key
	for _, name := range []string{"spring.config.activate.on-profile", "spring.profiles"} {
		if node := document.Find(name); node != nil {
			conditions = append(conditions, p.key(node).Items()...)
		}
	}
	if platform := document.Find("spring.config.activate.on-cloud-platform"); platform != nil {
		platform.Used = true
		if !strings.EqualFold(platform.Value, cloudPlatform()) {
			p.passOver(platform.Place, "the cloud platform "+platform.Value)
			return false
		}
	}
	if len(conditions) == 0 || !p.settled {
		return len(conditions) == 0
	}
	var written []string
	holds := false
	for _, condition := range conditions {
		text, _ := condition.Peek()
		e := expression{tokens: profileToken.FindAllString(text, maxTokens+1), active: p.profiles}
		long := len(e.tokens) > maxTokens
		if holds = e.either() || holds; e.broken || long || len(e.tokens) > 0 {
			p.Faults.Addf(condition.Place(), "%q is not a profile, or an expression of at most %d words such as prod & !(eu | us)", text, maxTokens)
		}
		written = append(written, text)
	}
	if !holds {
		p.passOver(conditions[0].Place(), "the profile "+strings.Join(written, ", "))
	}
	return holds
}

func (p *Properties) passOver(at conf.Place, condition string) {
	if p.settled {
		p.Report.Addf(report.Translated, at, "this document is left out, since it is for %s", condition)
	}
}

func cloudPlatform() string {
	for _, sign := range [][2]string{{"KUBERNETES_SERVICE_HOST", "kubernetes"}, {"VCAP_APPLICATION", "cloud_foundry"}, {"DYNO", "heroku"}} {
		if os.Getenv(sign[0]) != "" {
			return sign[1]
		}
	}
	return "none"
}

const maxTokens = 256

var profileToken = regexp.MustCompile(`[!&|()]|[^!&|()\s]+`)

// expression works out a condition on profiles, such as prod & !(eu | us).
type expression struct {
	tokens, active []string
	broken         bool
}

func (e *expression) take(token string) bool {
	found := len(e.tokens) > 0 && e.tokens[0] == token
	if found {
		e.tokens = e.tokens[1:]
	}
	return found
}

func (e *expression) either() bool {
	holds := e.both()
	for e.take("|") {
		holds = e.both() || holds
	}
	return holds
}

func (e *expression) both() bool {
	holds := e.operand()
	for e.take("&") {
		holds = e.operand() && holds
	}
	return holds
}

func (e *expression) operand() bool {
	switch {
	case e.take("!"):
		return !e.operand()
	case e.take("("):
		holds := e.either()
		e.broken = !e.take(")") || e.broken
		return holds
	case len(e.tokens) == 0 || strings.ContainsAny(e.tokens[0], "&|)"):
		e.broken = true
		return false
	}
	name := e.tokens[0]
	e.tokens = e.tokens[1:]
	return slices.Contains(e.active, name)
}
