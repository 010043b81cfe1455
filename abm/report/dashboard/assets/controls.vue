<template>
  <aside>
    <h1>prosumer-abm</h1>
    <div class="form">
      <label for="scenario">Scenario</label>
      <select id="scenario" class="wide" :value="form.scenario" @change="choose({key: 'scenario', option: $event.target.value})">
        <option v-for="name in form.scenarios" :key="name" :value="name">{{ name }}</option>
      </select>
      <p class="description quiet" :title="form.description">{{ form.description }}</p>
      <label for="week">Week from</label>
      <select id="week" class="wide" :value="form.week" @change="choose({key: 'week', option: $event.target.value})">
        <option v-for="name in form.weeks" :key="name" :value="name">{{ name }}</option>
      </select>
      <span></span>
      <h2 v-for="(_, letter) in form.settings" :key="letter" :class="letter">Setting {{ letter }}</h2>
      <template v-for="control in form.controls">
        <span :key="control.key" :title="control.hint">{{ control.label }}</span>
        <select v-for="(setting, letter) in form.settings" :key="control.key + letter"
                :aria-label="control.label + ' ' + letter" :title="control.hint"
                :class="setting[control.key] ? 'changed ' + letter : 'quiet'" :value="setting[control.key] || ''"
                @change="choose({key: control.key, letter, option: $event.target.value})">
          <option value="">As in scenario</option>
          <option v-for="[option, words] in control.options" :key="option" :value="option">{{ words }}</option>
        </select>
      </template>
    </div>
    <button v-if="progress" class="run" @click="stop()">Stop</button>
    <button v-else class="run on" @click="run()">Run the week</button>
    <div v-if="progress" role="status">
      <progress max="100" :value="progress.percent"></progress>
      <p class="quiet">{{ progress.text }}</p>
    </div>
  </aside>
</template>
