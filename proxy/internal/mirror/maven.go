package mirror

import "strings"

// maven is the layout GROUP/ARTIFACT/VERSION/ARTIFACT-VERSION.EXTENSION.
type maven struct{ origin string }

func (m maven) locate(r request) Resource {
	if n := len(r.segments); n >= 4 {
		artifact, version, file := r.segments[n-3], r.segments[n-2], r.segments[n-1]
		if strings.HasPrefix(file, artifact+"-"+version) && !strings.HasSuffix(version, "SNAPSHOT") {
			return same(Release, m.origin, r.path)
		}
	}
	return same(Document, m.origin, r.path)
}

func (maven) setup(self string) []step {
	const file = "~/.m2/meshcache.xml"
	settings := "<settings><mirrors><mirror><id>central</id><mirrorOf>central</mirrorOf><url>" + self + "/</url></mirror></mirrors></settings>"
	return []step{{"Maven", "mkdir -p ~/.m2 && echo '" + settings + "' >" + file + " && alias mvn='mvn -gs " + file + "'", "unalias mvn; rm " + file}}
}
