package conf

import (
	"testing"
	"time"
)

func TestRedisSettings(t *testing.T) {
	const usual = 100 * time.Millisecond
	for text, want := range map[string]Redis{
		"url = 'redis://cache'":                                           {Address: "cache:6379", Timeout: usual},
		"url = 'REDISS://u:p%40ss@[::1]:7000/3'":                          {Address: "[::1]:7000", Username: "u", Password: "p@ss", Database: 3, TLS: true, Timeout: usual},
		"url = 'redis://pass@cache/'":                                     {Address: "cache:6379", Password: "pass", Timeout: usual},
		"url = 'redis://u:old@cache'\npassword = 'a/b#c'\ntimeout = '1s'": {Address: "cache:6379", Username: "u", Password: "a/b#c", Timeout: time.Second},
		"url = '${SLUICE_TEST_UNSET:}'":                                   {Timeout: usual},
	} {
		if config, faults := Parse("sluice.toml", []byte("[redis]\n"+text)); len(faults) > 0 || config.Redis != want {
			t.Errorf("%s: got %+v, %v", text, config.Redis, faults)
		}
	}
}
