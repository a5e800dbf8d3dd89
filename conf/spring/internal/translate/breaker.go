package translate

import (
	"cmp"
	"strings"

	"sluice/conf/spring/internal/report"
)

// maxBases bounds a chain of base-config keys, which may be a circle.
const maxBases = 8

// breakerSettings are Resilience4j's. After a bar comes the name that a setting once had.
var breakerSettings = strings.Fields(`slidingWindowType slidingWindowSize|ringBufferSizeInClosedState minimumNumberOfCalls|ringBufferSizeInClosedState
	failureRateThreshold slowCallRateThreshold slowCallDurationThreshold waitDurationInOpenState
	permittedNumberOfCallsInHalfOpenState|ringBufferSizeInHalfOpenState`)

func (t *translator) circuitBreaker(s *spec, route string) {
	name := route
	if len(s.args) > 0 && s.args[0].name == "" {
		name, _ = s.at.With(s.args[0].text()).Peek()
	} else if given := s.get("name"); given != nil {
		name, _ = s.at.With(given.text()).Peek()
	}
	if fallback := s.get("fallbackUri"); fallback != nil {
		target, _ := fallback.at.With(fallback.text()).Peek()
		t.forwards = append(t.forwards, forward{fallback.at, target})
	}
	if s.name == "Hystrix" {
		s.name = "CircuitBreaker"
		t.hystrixBreaker(s, name)
		return
	}
	for _, config := range resilienceConfigs(t.root.At("resilience4j.circuitbreaker"), name) {
		for _, setting := range breakerSettings {
			argument, formerly, _ := strings.Cut(setting, "|")
			s.inherit(argument, config.At(argument).Or(config.At(cmp.Or(formerly, argument))))
		}
	}
	if t.root.At("spring.cloud.circuitbreaker.resilience4j.disable-time-limiter").Bool(false) {
		return
	}
	for _, config := range resilienceConfigs(t.root.At("resilience4j.timelimiter"), name) {
		s.inherit("timeoutDuration", config.At("timeoutDuration"))
	}
	if s.get("timeoutDuration") == nil {
		s.at.Notef(report.Differs, "Resilience4j's default time limit of 1 s is not applied; the route's timeout is")
	}
}

// resilienceConfigs returns the settings that hold for a name, the strongest first.
func resilienceConfigs(family key, name string) (configs []key) {
	config := family.At("instances.["+name+"]").Or(family.At("backends.["+name+"]"), family.At("configs.["+name+"]"))
	for len(configs) < maxBases && config.Exists() {
		configs = append(configs, config)
		config = family.At("configs.[" + config.At("base-config").Now() + "]")
	}
	return append(configs, family.At("configs.default"))
}

// hystrix returns one of a command's settings, or else that of all commands.
func (t *translator) hystrix(command, name string) key {
	commands := t.root.At("hystrix.command")
	return exactly(commands.At("["+command+"]."+name), name).Or(exactly(commands.At("default."+name), name))
}

// exactly is for Netflix's libraries, which know a key in one spelling only.
func exactly(k key, name string) key {
	if last := name[strings.LastIndex(name, ".")+1:]; k.Name() != last {
		skip(k, "this key counts only when it is spelled "+last+", so Spring ignores it too")
		return k.At(last)
	}
	return k
}

func (t *translator) hystrixTimeout(command string) span {
	limit := millis(t.hystrix(command, "execution.isolation.thread.timeoutInMilliseconds"))
	if !t.hystrix(command, "execution.timeout.enabled").Bool(true) {
		return span{from: limit.from}
	}
	return limit
}

func (t *translator) hystrixBreaker(s *spec, command string) {
	s.nameArgs()
	s.at.Notef(report.Differs, "Hystrix becomes CircuitBreaker, with its thresholds; without a timeout of its own, the route's counts in place of 1 s")
	s.add("slidingWindowType", s.at, "TIME_BASED")
	s.add("slidingWindowSize", s.at, "10")
	s.add("minimumNumberOfCalls", s.at, textOr(t.hystrix(command, "circuitBreaker.requestVolumeThreshold"), "20"))
	s.add("failureRateThreshold", s.at, textOr(t.hystrix(command, "circuitBreaker.errorThresholdPercentage"), "50"))
	s.add("waitDurationInOpenState", s.at, textOr(t.hystrix(command, "circuitBreaker.sleepWindowInMilliseconds"), "5000")+"ms")
	s.add("permittedNumberOfCallsInHalfOpenState", s.at, "1")
	if limit := t.hystrixTimeout(command); limit.isSet() {
		s.add("timeoutDuration", limit.from, limit.text)
		translated(limit.from, "an argument of CircuitBreaker")
	}
}
