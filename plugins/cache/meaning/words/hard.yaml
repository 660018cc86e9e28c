# What the rules in hard/ know. A word that is missing here leaves the decision to the judge.

# Numbers

# The first of each group is the value.
numbers: >
  0 zero ноль нуль, 1 one once один одна одно одну одного одной одном одним,
  2 two twice два две двух двум двумя двое дважды, 3 three thrice три трех трем тремя трое трижды,
  4 four четыре четырех четырем четверо, 5 five пять пяти пятью пятеро, 6 six шесть шести шестью,
  7 seven семь семи, 8 eight восемь восьми, 9 nine девять девяти, 10 ten десять десяти,
  11 eleven одиннадцать одиннадцати, 12 twelve двенадцать двенадцати, 13 thirteen тринадцать тринадцати,
  14 fourteen четырнадцать четырнадцати, 15 fifteen пятнадцать пятнадцати,
  16 sixteen шестнадцать шестнадцати, 17 seventeen семнадцать семнадцати,
  18 eighteen восемнадцать восемнадцати, 19 nineteen девятнадцать девятнадцати,
  20 twenty двадцать двадцати, 30 thirty тридцать тридцати, 40 forty сорок сорока,
  50 fifty пятьдесят пятидесяти, 60 sixty шестьдесят шестидесяти, 70 seventy семьдесят семидесяти,
  80 eighty восемьдесят восьмидесяти, 90 ninety девяносто девяноста, 100 сто ста, 200 двести двухсот,
  300 триста трехсот, 400 четыреста, 500 пятьсот пятисот, 600 шестьсот, 700 семьсот, 800 восемьсот,
  900 девятьсот, 0.5 half половина половину половины 半 一半, 1.5 полтора полторы полутора

multipliers: >
  12 dozen, 100 hundred, 1000 thousand тысяча тысячи тысяч тысячу тыс, 100000 lakh lakhs,
  1000000 million миллион миллиона миллионов млн, 10000000 crore crores,
  1000000000 billion миллиард миллиарда миллиардов млрд, 1000000000000 trillion триллион трлн

ordinals: >
  1 first первый первая первое первого первой первом первую,
  2 second второй вторая второе второго втором вторую,
  3 third третий третья третье третьего третьей третьем третью,
  4 fourth четвертый четвертая четвертого четвертом, 5 fifth пятый пятая пятого пятом,
  6 sixth шестой шестая шестого, 7 seventh седьмой седьмая седьмого, 8 eighth восьмой восьмая восьмого,
  9 ninth девятый девятая девятого, 10 tenth десятый десятая десятого, 11 eleventh, 12 twelfth, 20 twentieth

# These count against another number, and not against none: "which one", "a day".
barely_numbers: one once first 一 один одна одно одну одного одной одном одним

# Chinese words that hold a numeral or a negation and are neither.
idioms: >
  一下 一些 一样 一般 一直 一起 一定 一点 一切 一共 一旦 一边 一会 唯一 统一 万一 十分 百度 百科 零食 零钱 三星 四川
  不错 不过 不同 不仅 不但 不管 不然 不久 差不多 对不起 不好意思 要不 无线 无论 无聊 非常 非洲 除非 南非 未来
  区别 特别 别人 别的 分别 级别 类别 性别 识别 差别 告别 别墅 辨别 鉴别 别名 是否 能否 可否 加入 参加 增加 添加

units: >
  second seconds sec secs секунда секунды секунд секунду, minute minutes mins минута минуты минут минуту 分钟,
  hour hours hr hrs hourly час часа часов 小时, day days daily день дня дней сутки суток,
  week weeks weekly неделя недели недель неделю 星期, month months monthly месяц месяца месяцев,
  year years yr yrs yearly annual annually год года году лет,
  mm millimeter millimeters millimetre millimetres мм 毫米,
  cm centimeter centimeters centimetre centimetres см сантиметр сантиметра сантиметров 厘米,
  meter meters metre metres метр метра метров метры,
  km kilometer kilometers kilometre kilometres км километр километра километров километры 公里 千米,
  inch inches дюйм дюйма дюймов 英寸, foot feet ft фут фута футов 英尺, yard yards,
  mile miles миля мили миль 英里, mg milligram milligrams мг 毫克, mcg microgram micrograms мкг 微克,
  gram grams грамм грамма граммов, kg kgs kilo kilos kilogram kilograms кг килограмм килограмма килограммов 公斤 千克,
  pound pounds lb lbs £ gbp фунт фунта фунтов 英镑, ounce ounces oz, ton tons tonne tonnes тонна тонны тонн,
  ml milliliter milliliters millilitre millilitres мл 毫升, liter liters litre litres литр литра литров,
  gallon gallons, cup cups, teaspoon teaspoons tsp, tablespoon tablespoons tbsp,
  celsius цельсия 摄氏度, fahrenheit фаренгейта 华氏度, kelvin, mph, kph, mbps, gbps, volt volts, watt watts, kw,
  byte bytes, kb kilobyte kilobytes кб, mb megabyte megabytes мб, gb gigabyte gigabytes гб,
  tb terabyte terabytes тб, dollar dollars usd $ доллар доллара долларов доллары 美元,
  euro euros eur € евро 欧元, ruble rubles ₽ рубль рубля рублей рубли руб, rupee rupees rs inr ₹,
  yuan ¥ rmb 人民币, yen 日元, cent cents, percent % процент процента процентов

# Anywhere else, these are other words.
units_after_a_number: >
  second s 秒, ms, minute min мин, hour h ч, day d 天 日, week 周, month 月 个月, year 年 岁, meter m м 米,
  gram g г 克, liter l л 升, ton 吨, yuan 元 块, celsius c, fahrenheit f, volt v, watt w, k, am, pm, 斤,
  bit bits

# Negation

negations: >
  not no never without cannot none nothing nobody nowhere neither nor non unable except excluding
  dont doesnt didnt isnt arent wasnt werent cant couldnt wont wouldnt shouldnt havent hasnt hadnt mustnt aint
  не нет ни без нельзя никогда кроме невозможно 不 没 没有 无 无法 未 别 勿 非

negating_prefixes: un non in im il ir dis de anti не без бес

# One of these can stand for a negation in the other text: "it fails", "it does not work".
negative_words: >
  fail fails failed failing broken forgot forgotten lost missing trouble problem problems issue issues
  stuck wrong invalid incorrect declined rejected denied impossible avoid prevent
  забыл забыла сломался ошибка отказался отказалась отказались 忘 忘记 失败 坏

# Names

# Never a name, and never what a negation applies to.
common_words: >
  i a an the my your our his her its their me you we he she it they us this that these those
  how what whats why when where who whom whose which is are am was were be been do does did can could will would
  shall should must have has had to of in on at for from with by about as and or but if so any some there
  please pls hi hello hey thanks thank ok okay asap im ive id not no really even yet still very
  я вы вас вам ваш как что где когда почему кто в на с и или ли пожалуйста спасибо привет здравствуйте

# These have a capital at the start of a text only because they stand there.
openers: >
  explain describe define tell show give list write create make build generate find get need want help
  compare summarize summarise suggest recommend name provide calculate compute convert send delete remove
  change update cancel stop start best top good easiest way ways steps tips cheap cheapest large big small
  объясни опиши расскажи покажи напиши найди дай подскажи подскажите посоветуй посоветуйте помоги помогите
  какой какая какие каким сколько зачем можно нужно хочу

# Names in any case.
always_names: >
  monday tuesday wednesday thursday friday saturday sunday
  january february april june july august september october november december

same_names: >
  javascript js, typescript ts, postgresql postgres, kubernetes k8s, go golang, usa u.s u.s.a america

# Operators

operators_after_a_number: >
  + plus плюс 加 加上, - minus минус 减 减去, * times multiplied x × умножить 乘 乘以, / divided ÷ разделить 除 除以,
  ^ squared cubed, = equals равно 等于

comparisons: >
  > more greater larger bigger longer higher older over above after больше более свыше после 大于 超过 以上,
  < less fewer smaller shorter lower younger under below before within меньше менее до 小于 以下 以内

conjunctions: and и 和, or или 或 或者
