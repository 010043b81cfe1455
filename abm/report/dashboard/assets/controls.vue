<template>
  <aside>
    <div class="lists">
      <h1>prosumer-abm</h1>
      <div class="form">
        <label for="lesson">Lesson</label>
        <select id="lesson" class="wide" :value="form.lesson" @change="choose({key: 'lesson', option: $event.target.value})">
          <option value="" disabled>Your own comparison</option>
          <option v-for="[key, question] in form.lessons" :key="key" :value="key">{{ question }}</option>
        </select>
        <label for="scenario">Scenario</label>
        <select id="scenario" class="wide" :value="form.scenario" @change="choose({key: 'scenario', option: $event.target.value})">
          <option v-for="name in form.scenarios" :key="name" :value="name">{{ name }}</option>
        </select>
        <p class="description quiet" :title="form.description">{{ form.description }}</p>
        <label for="week">Week from</label>
        <select id="week" class="wide" :value="form.week" @change="choose({key: 'week', option: $event.target.value})">
          <option v-for="name in form.weeks" :key="name" :value="name">{{ name }}</option>
        </select>
      </div>
      <div class="form letters">
        <label><input v-model="explaining" type="checkbox"> Explain</label>
        <h2 v-for="(_, letter) in form.settings" :key="letter" :class="letter">Setting {{ letter }}</h2>
      </div>
      <div v-for="[title, controls] in form.sections" :key="title" class="form">
        <h3>{{ title }}</h3>
        <template v-for="control in controls">
          <span :key="control.key" :title="control.hint">{{ control.label }}</span>
          <select v-for="(setting, letter) in form.settings" :key="control.key + letter"
                  :aria-label="control.label + ' ' + letter" :disabled="!control.letters.includes(letter)"
                  :title="control.letters.includes(letter) ? control.hint : `It needs ${control.needs}.`"
                  :class="setting[control.key] ? 'changed ' + letter : 'quiet'" :value="setting[control.key] || ''"
                  @change="choose({key: control.key, letter, option: $event.target.value})">
            <option value="">{{ control.letters.includes(letter) ? "As in scenario" : "Does not apply" }}</option>
            <option v-for="[option, words] in control.options" :key="option" :value="option">{{ words }}</option>
          </select>
          <div v-if="explaining" :key="control.key + ' explained'" class="explained quiet">
            <p>{{ control.hint }}</p>
            <p v-for="[option, words, meaning] in control.options.filter((each) => each[2])" :key="option">
              <b>{{ words }}.</b> {{ meaning }}
            </p>
          </div>
        </template>
      </div>
    </div>
    <footer>
      <div v-if="progress" role="status">
        <progress max="100" :value="progress.percent"></progress>
        <p class="quiet">{{ progress.text }}</p>
      </div>
      <button v-if="progress" class="run" @click="stop()">Stop</button>
      <button v-else class="run on" @click="run()">Run the week</button>
      <p class="quiet">To share these settings, copy the page's address.</p>
    </footer>
  </aside>
</template>

<script>
module.exports = {
  data: () => ({ explaining: false }),
  watch: {
    "form.query": {
      immediate: true,
      // Solara's router would add a step to the browser's history for every pick.
      handler: (query) => history.replaceState(history.state, "", `?${query}`),
    },
  },
};
</script>
