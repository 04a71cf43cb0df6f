import Hls from 'hls.js/light';

// watch seeks in each rendition, and plays a moment of it.
export async function watch(video) {
  const seen = [];
  for (const [level, position] of [[0, 21], [1, 9]]) {
    const player = new Hls({autoStartLoad: false, maxBufferLength: 2, maxMaxBufferLength: 2});
    const failed = new Promise((_, fail) => player.on(Hls.Events.ERROR, (_, error) => error.fatal && fail(new Error(error.details))));
    const on = name => Promise.race([failed, new Promise(done => video.addEventListener(name, done, {once: true}))]);
    player.on(Hls.Events.MANIFEST_PARSED, () => {
      player.startLevel = player.loadLevel = level;
      player.startLoad();
    });
    player.loadSource('/video/film.m3u8');
    player.attachMedia(video);
    await on('loadeddata');
    video.currentTime = position;
    await on('seeked');
    await video.play();
    while (video.currentTime < position + 0.2) await on('timeupdate');
    seen.push(`${video.videoWidth} wide at ${position}`);
    player.destroy();
  }
  return seen.join(', ');
}
