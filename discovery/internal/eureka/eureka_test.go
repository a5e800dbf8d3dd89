package eureka

import (
	"encoding/json"
	"testing"

	"sluice/conf"
	"sluice/discovery/internal/listing"
)

func FuzzReply(f *testing.F) {
	f.Add([]byte(`{"applications":{"application":{"name":"A","instance":[{"hostName":"h","status":"UP","vipAddress":"b,c","port":{"$":"1"},"metadata":{"weight":1e300}}]}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var all reply
		if json.Unmarshal(data, &all) != nil {
			return
		}
		answer, _ := all.answer()
		list, _ := answer.List()
		for name, service := range list {
			up := service.Up()
			for i, weight := range listing.WholeWeights(up) {
				_, badName := conf.ParseEndpoint("lb://" + name)
				if _, badHost := conf.ParseEndpoint("http://" + up[i].Host); badName != nil || badHost != nil || weight < 1 {
					t.Errorf("%q has %+v, of weight %d", name, up[i], weight)
				}
			}
		}
	})
}
