package translate

import (
	"cmp"
	"net/url"
	"strings"

	"sluice/conf/spring/internal/report"
)

// textOr returns a property's text, or Spring's default for it.
func textOr(k key, fallback string) string {
	text, _ := k.Text()
	return cmp.Or(strings.TrimSpace(text), fallback)
}

func (t *translator) redis(redis key) {
	if newer := t.root.At("spring.data.redis"); !redis.Exists() && newer.At("host").Or(newer.At("url")).Exists() {
		redis = newer // only the environment names it
	}
	address, host := redis.At("url"), redis.At("host")
	switch several := redis.At("sentinel").Or(redis.At("cluster")); {
	case several.Exists():
		several.Notef(report.NotApplied, "Sentinel and Cluster are not supported, so each gateway counts its rate limits alone")
		redis.Accept()
		return
	case !redis.Exists() && !host.Exists() && !address.Exists():
		if t.limited {
			t.report.Addf(report.Differs, t.root.Place(), "no Redis is named, so each gateway counts its rate limits alone; Spring would try localhost:6379")
		}
		return
	case address.Exists():
		t.copy("redis.url", address)
	default:
		scheme := "redis://"
		if secure := redis.At("ssl.enabled").Or(redis.At("ssl")); secure.Bool(false) {
			scheme = "rediss://"
		}
		text := scheme + textOr(host, "localhost") + ":" + textOr(redis.At("port"), "6379") + "/" + textOr(redis.At("database"), "0")
		t.set("redis.url", host.Or(redis), scalar(host, text))
	}
	t.copy("redis.username", redis.At("username"))
	t.copy("redis.password", redis.At("password"))
}

func (t *translator) mongoDB(mongo key) {
	uri, host := mongo.At("uri"), mongo.At("host")
	if text, set := uri.Text(); set {
		t.set("store.mongodb", uri, scalar(uri, text))
	} else if host.Exists() || mongo.At("database").Exists() {
		text = "mongodb://"
		if user := credential(mongo.At("username")); user != "" {
			text += user + ":" + credential(mongo.At("password")) + "@"
		}
		text += textOr(host, "localhost") + ":" + textOr(mongo.At("port"), "27017") + "/" + textOr(mongo.At("database"), "test")
		if source, set := mongo.At("authentication-database").Text(); set {
			text += "?authSource=" + source
		}
		t.set("store.mongodb", host.Or(mongo), scalar(host, text))
	} else {
		return
	}
	t.copy("store.database", mongo.At("database"))
	uri.Or(mongo).Notef(report.Differs, "routes are read from its collection gwRoutes, and those of the admin API are kept there; [store] collection names another")
}

// credential escapes a name or a password for a URL. A placeholder's value is the user's to escape.
func credential(k key) string {
	text, _ := k.Text()
	if strings.Contains(text, "${") {
		k.Notef(report.Differs, "it goes into a URL, so percent-encode any / ? @ : or %% in its value")
		return text
	}
	return strings.ReplaceAll(url.QueryEscape(text), "+", "%20")
}
